"""The operations that work in strips, against NumPy, at sizes around the strips' edges."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ionocore.parallel import each, own_threads, pieces
from ionocore.solve import linalg


@pytest.mark.parametrize("size", [1, 2, 257, 513, 1100])
def test_strips_give_what_whole_matrices_give(size):
    rows = np.random.default_rng(size).normal(size=(size + 40, size))
    whole = np.eye(size) + rows.T @ rows
    matrix = np.pad(np.eye(size), (0, 3))[:size, :size]  # a part of a larger one
    linalg.add_gram(matrix, rows)
    np.testing.assert_allclose(matrix, np.triu(whole), atol=1e-9)

    linalg.factorise(matrix)
    factor = np.linalg.cholesky(whole).T
    np.testing.assert_allclose(matrix, factor, atol=1e-9)

    changed = rows.copy()
    linalg.over_triangle(changed, matrix)
    np.testing.assert_allclose(changed @ factor, rows, atol=1e-9)

    linalg.invert_triangle(matrix)
    np.testing.assert_allclose(matrix @ factor, np.eye(size), atol=1e-9)
    linalg.times_triangle(changed, matrix, transposed=True)
    np.testing.assert_allclose(changed @ whole, rows, atol=1e-8)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        linalg.factorise(np.diag([1.0] * 700 + [-1.0]))


def test_work_may_be_cut_up_again():
    def total(piece):
        return sum(each(int, range(1000)[piece]))

    assert sum(each(total, pieces(1000, 7))) == sum(range(1000))


def test_blas_gets_its_threads_back_when_the_last_user_leaves():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        first, second = own_threads(), own_threads()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == {2}
