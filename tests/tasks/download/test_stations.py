import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from ionocore.errors import DayError
from ionocore.extent import Region
from ionocore.formats.metadata import parse_stations
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionogim.tasks.download.files import Offer, Offers
from ionogim.tasks.download.inputs import Inputs
from ionogim.tasks.download.stations import distance_km, plan_stations
from ionogim.tasks.runtime.errors import OutOfReachError
from tests.tasks.download.stubs import DAY, station_list, write, write_stations


def direction(lat_deg, lon_deg):
    lat, lon = np.radians(np.broadcast_arrays(lat_deg, lon_deg))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def plan(positions_m, target, pin=(), exclude=(), **more):
    offers = [Offer(name, DAY, (("url",),), position_m) for name, position_m in positions_m.items()]
    return plan_stations(Offers(offers), target=target, pin=pin, exclude=exclude, **more)


def chosen(*arguments, **keywords):
    return {offer.station for offer in plan(*arguments, **keywords).chosen}


def mean_distance_km(positions_m, by_area):
    points = np.array(list(positions_m))
    nodes = direction(GRID_LAT_DEG[:, None], GRID_LON_DEG[:-1])
    cosines = (nodes @ (points / np.linalg.norm(points, axis=1, keepdims=True)).T).max(axis=-1)
    weights = np.cos(np.radians(GRID_LAT_DEG)) if by_area else None
    return 6371 * np.average(np.arccos(cosines.clip(-1, 1)).mean(axis=1), weights=weights)


NETWORK = {f"EU{n:02d}": tuple(6.37e6 * direction(45 + n, 10)) for n in range(10)} | {
    "ISLE": tuple(6.37e6 * direction(-17, -149)),
    "ISL2": tuple(6.37e6 * direction(-18, -149)),
    "POLE": tuple(6.37e6 * direction(-89, 0)),
}


def test_150_of_the_igs_list_cover_the_globe_nearly_as_well_as_all(samples):
    every = parse_stations((samples / "meta" / "IGSNetwork.csv").read_bytes(), "IGSNetwork.csv")
    some = [every[name] for name in chosen(every, 150)]
    assert len(some) == 150
    for by_area in (False, True):
        assert mean_distance_km(some, by_area) <= 1.10 * mean_distance_km(every.values(), by_area)


def test_an_island_beats_another_station_in_europe():
    assert {name[:3] for name in chosen(NETWORK, 3)} == {"EU0", "ISL", "POL"}


def test_pins_and_exclusions():
    made = plan(NETWORK, 3, pin=["eu04", "EU0500XXX", "GONE"], exclude=["pole00ata", "NONE"])
    assert [offer.station[:3] for offer in made.chosen] == ["EU0", "EU0", "ISL"]
    assert {"EU04", "EU05"} < {offer.station for offer in made.chosen}
    assert made.rejected.keys() == {"GONE", "POLE"}
    assert made.rejected["POLE"] == "excluded by the settings"
    assert "POLE" not in made.spares


def test_stations_without_a_position_only_fill_up():
    mixed = NETWORK | {"AAAA": None, "ZERO": (0.0, 0.0, 0.0)}
    assert chosen(mixed, 13) == NETWORK.keys()
    assert len(chosen(mixed, 14)) == 14
    assert len(chosen({"AAAA": None, "BBBB": None}, 1)) == 1


def test_a_failed_station_is_replaced_by_its_neighbour_and_each_spare_goes_once():
    made = pickle.loads(pickle.dumps(plan(NETWORK, 3)))
    island = next(offer for offer in made.chosen if offer.station.startswith("ISL"))
    assert {island.station, made.replacement(island).station} == {"ISLE", "ISL2"}
    with ThreadPoolExecutor(4) as pool:
        handed = [offer.station for offer in pool.map(made.replacement, [island] * 12) if offer]
    assert len(handed) == len(set(handed)) == 9


@pytest.mark.parametrize("edges", ["35,55,-5,30", "-50,-30,165,-175", "70,90,-100,120", "-10,10,-180,180"])
def test_the_distance_to_a_region_is_that_to_the_nearest_of_its_places(edges):
    region, random = Region.parse(edges), np.random.default_rng(1)
    grid = region.grid(0.5)
    places = direction(grid.lat_deg[:, None], grid.lon_deg)
    for point in direction(random.uniform(-90, 90, 60), random.uniform(-180, 180, 60)):
        nearest_km = 6371 * np.arccos((places @ point).max())
        assert distance_km(region, tuple(6.37e6 * point)) == pytest.approx(nearest_km, abs=40)


def test_a_region_takes_the_stations_in_and_around_it_and_names_the_others():
    network, north = NETWORK | {"WHER": None}, Region.parse("64,70,0,20")
    own = plan(network, None, pin=["POLE"], region=north)
    assert {offer.station for offer in own.chosen} == {"EU06", "EU07", "EU08", "EU09", "POLE", "WHER"}
    [note] = own.warnings
    assert (note.severity, own.rejected, own.spares) == ("routine", {}, {})
    assert note.cause.endswith("EU00, EU01, EU02, EU03, EU04 and 3 more")
    assert chosen(network, 250, region=north, public=True) == {"EU06", "EU07", "EU08", "EU09"}
    assert chosen(network, 250, region=Region.parse("-20,-10,170,-160"), public=True) == {"ISLE", "ISL2"}


def test_most_of_a_limited_number_of_stations_lie_inside_the_region():
    mesh = {
        f"{lat}{lon}": tuple(6.37e6 * direction(lat, lon)) for lat in range(40, 60) for lon in range(10, 30)
    }
    region = Region.parse("47.5,52.5,17.5,22.5")
    made = plan(mesh, 20, region=region)
    assert sum(distance_km(region, offer.position_m) == 0 for offer in made.chosen) == 16
    assert len(made.spares) == 380


def test_a_region_without_a_station_names_the_nearest():
    with pytest.raises(DayError, match="the nearest, EU00, is 2780 km away") as refusal:
        plan(NETWORK, None, region=Region.parse("10,20,5,15"))
    assert not isinstance(refusal.value, OutOfReachError)
    with pytest.raises(OutOfReachError, match="no station list"):
        plan({"WHER": None}, 250, region=Region.parse("10,20,5,15"), public=True)


def test_the_data_centres_stations_are_placed_by_the_station_list(mirrors, tmp_path):
    write_stations(mirrors["ga"].root / "public/daily/2020/001", ["EU00", "ISLE", "MINE", "WHER"])
    write(mirrors["igs"].root, "IGSNetwork.csv", station_list(NETWORK))
    inputs = Inputs(mirrors.settings(pin="MINE"), str(tmp_path / "cache"), region=Region.parse("35,55,-5,30"))
    assert [offer.station for offer in inputs.stations(DAY).chosen] == ["EU00", "MINE"]
