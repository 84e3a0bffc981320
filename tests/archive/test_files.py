import gzip
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.solutions import make_solution
from ionocore import open_archive
from ionocore.archive.files import product_files
from ionocore.archive.group import load_solution
from ionocore.archive.writer import publish
from ionocore.formats.ionex import parse_ionex
from ionocore.products import Producer
from tests.archive.checks import DAY, assert_rounded

IONEX, SINEX = "IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz", "IGM0OPSFIN_20200010000_01D_01D_DCB.BIA.gz"


def test_files_from_the_archive_are_the_same_bytes_also_at_ties_and_extremes(store):
    solution = make_solution()
    rms_tecu = solution.maps.rms_tecu.copy()
    rms_tecu[0, 0, :7] = 0.05, 0.15, 0.25, 999.9, 1e7, np.inf, np.nan
    solution = replace(solution, maps=replace(solution.maps, rms_tecu=rms_tecu))
    publish(store, solution, {})
    files = product_files(solution)
    assert list(files) == [IONEX, SINEX]
    assert product_files(load_solution(store, DAY)) == files
    written = parse_ionex(files[IONEX], IONEX).maps.rms_tecu
    np.testing.assert_allclose(open_archive(store).maps().vtec_rms, written, rtol=1e-14)
    np.testing.assert_allclose(written[0, 0, 3:7], [999.8, 999.8, 999.8, np.nan])


@pytest.mark.parametrize("simulated", [True, False])
def test_simulated_files_say_so(simulated):
    files = product_files(make_solution(simulated=simulated))
    assert [b"SIMULATED" in gzip.decompress(data) for data in files.values()] == [simulated] * 2


def test_a_layered_day_has_two_more_files_under_the_producers_name(store):
    solution, producer = make_solution(layers=True), Producer("ABC")
    publish(store, solution, {})
    files = product_files(solution, producer)
    names = [name.replace("IGM", "ABC") for name in (IONEX, SINEX)]
    assert list(files) == [*names, *(f"fine/{name}".replace("01H", "15M") for name in names)]
    assert product_files(load_solution(store, DAY), producer) == files
    name = list(files)[2]
    assert_rounded(parse_ionex(files[name], name).maps.vtec_tecu, solution.refinement.fine.vtec_tecu)
