import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ionocore.formats.metadata import parse_stations
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG
from ionogim.tasks.download.files import Offer, Offers
from ionogim.tasks.download.stations import plan_stations
from tests.tasks.download.stubs import DAY


def direction(lat_deg, lon_deg):
    lat, lon = np.radians(np.broadcast_arrays(lat_deg, lon_deg))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def plan(positions_m, target, pin=(), exclude=()):
    offers = [Offer(name, DAY, (("url",),), position_m) for name, position_m in positions_m.items()]
    return plan_stations(Offers(offers), target=target, pin=pin, exclude=exclude)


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
