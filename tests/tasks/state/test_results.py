"""Results come back from the cache as they went in."""

from datetime import date

from ionocore.products import Bias
from ionogim.tasks.state.cache import Cache
from ionogim.tasks.state.results import Cached


def test_a_saved_result_loads_again(tmp_path):
    cache, cached = Cache(str(tmp_path), 10**6), Cached(date(2020, 1, 1), "bias")
    bias = Bias("G", "C1W-C2W", 1.5, 0.1, "G01")
    cached.save(cache, bias)
    assert cached.load(cache) == bias
