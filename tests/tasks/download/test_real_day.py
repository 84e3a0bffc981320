"""The real 2020-01-01 comes from the mirrors as it does from its folder, whatever they do on the way."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from ionocore.formats.compression import unpack
from tests.tasks.download.servers import cut, login_page, redirect, stall, status
from tests.tasks.download.stubs import DAY, best, names


def digests(inputs):
    """By role. Bias files are compared unpacked, since the folder has one that the archive compresses."""
    with inputs.cache.holding(DAY), ThreadPoolExecutor(8) as pool:
        products, plan = inputs.products(DAY, "GRC"), inputs.stations(DAY, [])
        references = inputs.references(DAY)
        files = dict(
            zip((o.station for o in plan.chosen), pool.map(partial(best, inputs), plan.chosen), strict=True)
        )
        files |= dict(enumerate(products.orbits)) | {"map": references.code_map}
        files["p1p2"] = references.code_monthly_biases
        assert all(hashlib.sha256(file.read()).hexdigest() == file.origin.sha256 for file in files.values())
        assert (len(plan.chosen), len(products.orbits), plan.rejected) == (33, 2, {})
        assert products.orbit_class == "final"
        found = {role: (file.origin.sha256, file.origin.product_class) for role, file in files.items()}
        return found | {"biases": [unpack(file.read(), "") for file in products.code_biases]}


def test_the_folder_gives_the_days_files(given, real_days):
    inputs = given(real_days)
    products = inputs.products(DAY, "GR")
    assert names(products.orbits) == ["COD20863.EPH.Z", "WUM0MGXFIN_20200010000_01D_15M_ORB.SP3.gz"]
    assert names(products.code_biases) == ["P1C12001.DCB.Z", "P2C22001_RINEX.DCB"]
    assert names(products.navigation) == ["brdc0010.20n.gz"]


def test_mirrors_give_the_same_files_and_a_second_run_asks_nothing(mirrors, public, given, real_days):
    mirrors.publish_2020_001(real_days / "2020-001", observations=("bkg", "ga", "whu"))
    local = digests(given(real_days))
    assert digests(public()) == local
    assert len(mirrors.transfers) == len(set(mirrors.transfers)) == 33 + 6
    mirrors.reset()
    assert digests(public()) == local
    assert mirrors.requests == []


def test_the_same_files_come_through_every_fault(mirrors, public, given, real_days, impatient):
    folder = real_days / "2020-001"
    mirrors.publish_2020_001(folder, observations=("bkg", "ga", "whu"))
    # Some files are then on two mirrors, and each mirror still has some that no other has.
    mirrors.publish_2020_001(folder, observations=("bkg", "ga", "bkg", "whu"))
    middle, last = mirrors.web("middle", host="localhost"), mirrors.web("aiub", listing=None)
    mirrors["aiub"].fault, middle.fault = redirect(middle), redirect(last, 301)
    last.fault = status(503, times=2)
    mirrors["bkg"].fault = lambda r: login_page(r) if "ABPO" in r.path else cut()(r)
    mirrors["cas"].fault = stall
    mirrors["ga"].fault = status(429, times=1, headers={"Retry-After": "0"})
    mirrors["bkg"].put(f"obs/2020/001/{next(folder.glob('ABPO*')).name}", b"")
    impatient(lambda url: url.startswith(mirrors["cas"].url))

    assert digests(public(**mirrors.first("bkg"))) == digests(given(real_days))
    assert len(mirrors["cas"].requests) == 2
    assert all(server.transfers for server in (last, mirrors["bkg"], mirrors["ga"], mirrors["whu"]))
    assert any("ABPO" in path for path, _ in mirrors["bkg"].requests)
