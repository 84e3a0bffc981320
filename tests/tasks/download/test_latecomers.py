"""Late and replaced files are noticed, and nothing is downloaded twice, in one process on a moving clock."""

import time
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from ionocore.errors import DayError
from tests.tasks.download.servers import status
from tests.tasks.download.stubs import DAY, dcb, ionex, long_name, names, observations, orbit, write

STATIONS = "obs/2020/001"


@pytest.fixture
def wait_until(monkeypatch, mirrors):
    """Sets the clocks to so many days after DAY, and forgets the transfers, but not the hosts."""

    def set_clocks(days):
        day = DAY + timedelta(days)
        monkeypatch.setattr(time, "time", datetime(day.year, day.month, day.day, 6, tzinfo=UTC).timestamp)
        for module in ("state.cache", "download.public.centres", "download.files"):
            monkeypatch.setattr(f"ionogim.tasks.{module}.today", lambda: day)
        for server in mirrors.servers.values():
            server.transfers.clear()
            server.requests.clear()

    return set_clocks


@pytest.fixture
def inputs(public):
    return public(cache_limit_gb=1e-5)


def test_each_product_is_taken_when_it_comes_and_only_then(mirrors, inputs, wait_until):
    calendar = {
        1: ("CODE/2020_M/COD20863.EPH_M.Z", orbit(comment="RAPID")),
        2: ("CODE/P1C1.DCB", dcb("P1-C1", DAY + timedelta(1), sliding=True)),
        5: ("CODE/2020/CODG0010.20I.Z", ionex()),
        8: ("CODE/2020/COD20863.EPH.Z", orbit()),
        15: ("CODE_MGEX/CODE/2020/COM20863.EPH.Z", orbit(systems="GREC")),
        33: ("CODE/2020/P1C12001.DCB.Z", dcb("P1-C1")),
        36: ("CODE/2020/P1P22001_ALL.DCB.Z", dcb("P1-P2")),
        44: ("CODE/2020/COD20863.EPH.Z", orbit(comment="ISSUED AGAIN")),
    }
    for age, (path, text) in calendar.items():
        wait_until(age)
        if age > 2:
            write(mirrors["aiub"].root, "CODE/P1C1.DCB", dcb("P1-C1", DAY + timedelta(age), sliding=True))
        data = write(mirrors["aiub"].root, path, text).read_bytes()
        products, references = inputs.products(DAY, "GRC"), inputs.references(DAY)
        files = [*products.orbits, *products.code_biases, *filter(None, vars(references).values())]
        assert data in [file.read() for file in files], path
        assert mirrors.transfers == [("aiub", path)]
    for age in (50, 51):
        wait_until(age)
        assert inputs.products(DAY, "GRC") == products
    assert mirrors.requests == []


def test_a_replaced_station_file_changes_the_version_even_after_eviction(mirrors, inputs, wait_until):
    def version():
        with inputs.cache.holding(DAY):
            return inputs.version(inputs.stations(DAY).chosen[0])

    wait_until(1)
    name, hours = "aaaa0010.20o", np.arange(0, 12, 0.025).round(6)
    write(mirrors["bkg"].root / STATIONS, name, observations("AAAA", hours=hours))
    first = version()
    wait_until(20)
    assert (version(), mirrors.transfers) == (first, [])
    write(mirrors["bkg"].root / STATIONS, name, observations("AAAA"))
    wait_until(44)
    assert first != version() == inputs.fetch_all(inputs.stations(DAY).chosen[0]).version
    assert mirrors.transfers == [("bkg", f"{STATIONS}/{name}")]


def test_a_twin_is_downloaded_only_where_the_first_file_is_short(mirrors, inputs):
    for station, count in {"FULL": 2880, "PART": 2000}.items():
        text = observations(station, hours=np.arange(count) / 120, systems="GR")
        write(mirrors["bkg"].root / STATIONS, long_name(station), text)
        write(mirrors["bkg"].root / STATIONS, f"{station.lower()}0010.20o", observations(station))
    fetched = [names(inputs.fetch_all(offer).files) for offer in inputs.stations(DAY).chosen]
    assert fetched == [[long_name("FULL")], [long_name("PART"), "part0010.20o"]]
    assert len(mirrors.transfers) == 3


def test_a_namesake_on_one_mirror_is_another_station(mirrors, inputs):
    for mirror, folder in {"bkg": STATIONS, "sopac": "rinex/2020/001"}.items():
        write(mirrors[mirror].root / folder, long_name("PARK"), observations("PARK"))
    write(mirrors["bkg"].root / STATIONS, long_name("PARK").replace("XXX", "AUS"), observations("PARK"))
    found = {offer.station: offer.full_name for offer in inputs.stations(DAY).chosen}
    assert found == {"PARK": "PARK00XXX", "PAR0": "PARK00AUS"}


def test_a_host_that_was_given_up_is_asked_again_the_next_day(mirrors, inputs, wait_until):
    write(mirrors["aiub"].root, "CODE/2020/COD20863.EPH.Z", orbit())
    mirrors["aiub"].fault = status(429, times=1, headers={"Retry-After": "3600"})
    wait_until(10)
    for _ in range(2):
        with pytest.raises(DayError, match="aiub: server failing"):
            inputs.products(DAY, "GR")
    wait_until(11)
    assert names(inputs.products(DAY, "GR").orbits) == ["COD20863.EPH.Z"]


@pytest.mark.parametrize(
    "files",
    [
        {"cod20863.eph.Z": ("whu", "products/2086", "GR")},
        {"com20863.eph.Z": ("ign", "products/mgex/2086", "GREC")},
        {
            "igs20863.sp3.Z": ("bkg", "products/2086", "G"),
            "igl20863.sp3.Z": ("bkg", "products/glo_orbits/2086", "R"),
        },
    ],
    ids=["CODE", "multi-GNSS", "GLONASS at BKG"],
)
def test_with_codes_server_down_the_mirrors_give_old_orbits(mirrors, inputs, files):
    mirrors["aiub"].fault = status(503)
    for name, (mirror, folder, systems) in files.items():
        write(mirrors[mirror].root / folder, name, orbit(systems=systems))
    products = inputs.products(DAY, "GR")
    assert (names(products.orbits), products.orbit_class) == (list(files), "final")


def test_a_future_day_is_refused_without_a_request(mirrors, inputs):
    inputs.check(DAY)
    with pytest.raises(DayError, match="lies in the future"):
        inputs.check(date(2999, 1, 1))
    assert mirrors.requests == []
