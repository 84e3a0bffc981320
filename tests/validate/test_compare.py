import json
from dataclasses import replace

import numpy as np
import pytest

from ionocore.errors import IonogimError, NoMapError
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Bias, Maps
from ionocore.validate.compare import BANDS, boxes, compare_biases, compare_maps
from ionogim.deployments.cli.compare import compare

EPOCHS = np.datetime64("2020-01-01", "s") + np.arange(25) * np.timedelta64(1, "h")


def flat(level_tecu=10.0, epochs=EPOCHS):
    return Maps(epochs, GRID_LAT_DEG, GRID_LON_DEG, np.full((len(epochs), 71, 73), level_tecu))


@pytest.mark.parametrize(
    ("a", "b", "weighted_rms_tecu"),
    [
        ("esag0080.20i.Z", "codg0080.20i.Z", 1.55),
        ("IGS0OPSFIN_20240350000_01D_02H_GIM.INX", "COD0OPSFIN_20240350000_01D_01H_GIM.INX", 2.31),
    ],
)
def test_the_centres_differ_by_the_known_figures(samples, capsys, a, b, weighted_rms_tecu):
    compare(samples / "ionex" / a, samples / "ionex" / b, json=True)
    result = json.loads(capsys.readouterr().out)
    assert result["vtec"]["weighted_rms_tecu"] == pytest.approx(weighted_rms_tecu, abs=0.03)
    assert result["vtec"]["epochs"] == 13
    assert result["biases"]["G"]["satellites"]["count"] >= 30
    compare(samples / "ionex" / a, samples / "ionex" / b)
    assert f"weighted RMS  {result['vtec']['weighted_rms_tecu']:6.2f} TECU" in capsys.readouterr().out


def test_the_command_names_the_files_that_it_cannot_compare(samples, tmp_path):
    with pytest.raises(IonogimError, match=r"absent\.inx: No such file"):
        compare(tmp_path / "absent.inx", tmp_path / "absent.inx")
    with pytest.raises(NoMapError, match=r"jplg0010.*2017-01-01.*codg0080.*no epoch in common"):
        compare(samples / "ionex/jplg0010.17i.gz", samples / "ionex/codg0080.20i.Z")


def test_a_constant_difference_is_every_statistic():
    result = compare_maps(flat(8.0), flat(10.0), [(0.0, 0.0)])
    assert (result["mean_tecu"], result["rms_tecu"], result["weighted_rms_tecu"]) == (-2, 2, 2)
    assert result["relative_rms"] == 0.2
    parts = [
        *result["by_epoch"],
        *result["by_latitude"],
        result["near_stations"],
        result["far_from_stations"],
    ]
    assert [part["rms_tecu"] for part in parts] == [2] * (25 + 6 + 2)


def test_weights_are_those_of_area():
    a = flat(0.0)
    a.vtec_tecu[:] = np.sin(np.radians(GRID_LAT_DEG))[:, None]
    result = compare_maps(a, flat(0.0))
    assert result["weighted_rms_tecu"] == pytest.approx(np.sqrt(1 / 3), abs=1e-3)
    assert result["rms_tecu"] == pytest.approx(np.sqrt(35 / 71), abs=1e-4)
    assert result["relative_rms"] is None


def test_only_common_epochs_and_nodes_count_and_the_date_line_once():
    a, b = flat(), flat(epochs=EPOCHS[::2])
    a.vtec_tecu[1::2] = 99
    a.vtec_tecu[::2, :, [0, -1]] += 6
    b.vtec_tecu[:, 5] = np.nan
    assert compare_maps(a, b)["rms_tecu"] == pytest.approx(6 / np.sqrt(72), abs=1e-4)


def test_grids_are_matched_by_their_coordinates():
    a = flat()
    a.vtec_tecu[:] = GRID_LAT_DEG[:, None] + 100 + GRID_LON_DEG % 360
    lat_deg, lon_deg = GRID_LAT_DEG[::-2], np.arange(0.0, 360, 10)
    b = Maps(EPOCHS, lat_deg, lon_deg, np.zeros((25, 1, 1)) + lat_deg[:, None] + 100 + lon_deg)
    assert compare_maps(a, b)["rms_tecu"] == 0
    with pytest.raises(NoMapError, match="no grid node"):
        compare_maps(a, replace(b, lat_deg=lat_deg + 1))


def test_a_blemish_is_found_in_time_and_place():
    a = flat()
    a.vtec_tecu[7, GRID_LAT_DEG == -45, GRID_LON_DEG == -150] += 50
    result = compare_maps(a, flat(), [(-37.0, -150.0)])  # 890 km away
    assert result["worst_epoch"]["epoch"] == "2020-01-01T07:00:00"
    assert result["worst_region"]["name"] == "South Pacific (30-60 S, 120-180 W)"
    assert result["far_from_stations"]["rms_tecu"] == 0 < result["near_stations"]["rms_tecu"]
    result = compare_maps(a, flat(), [(-35.0, -150.0)])  # 1110 km
    assert result["near_stations"]["rms_tecu"] == 0 < result["far_from_stations"]["rms_tecu"]


@pytest.mark.parametrize("among", [BANDS, list(boxes())])
def test_regions_cover_every_node_once(among):
    assert (sum(box.holds(np.arange(-90, 91, 2.5)[:, None], GRID_LON_DEG[:-1]) for box in among) == 1).all()


def gps(value_ns, pair="C1W-C2W", **owner):
    return Bias("G", pair, value_ns, 0.1, **owner)


def test_a_change_of_datum_is_no_difference():
    b = [gps(1, prn="G01"), gps(-3, prn="G02"), gps(2, prn="G03"), gps(10, station="AAAA")]
    a = [gps(2, prn="G01"), gps(-2, prn="G02"), gps(9, station="AAAA")]
    result = compare_biases(a, b)["G"]
    assert result["datum_offset_ns"] == 1
    assert result["satellites"]["differences_ns"] == {"G01": 0, "G02": 0}
    assert result["receivers"]["rms_ns"] == 0


def test_only_like_pairs_are_compared():
    satellites = [gps(1, prn="G01"), gps(-1, prn="G02")]
    link, alone = gps(5, prn="G01", station="AAAA"), Bias("R", "C1P-C2P", 1, 0.1, station="AAAA")
    a = [*satellites, link, alone, gps(7, "C1C-C2W", station="AAAA"), gps(3, "C1C-C2W", station="BBBB")]
    b = [*satellites, link, alone, gps(0, station="AAAA"), gps(2.5, "C1C-C2W", station="BBBB")]
    result = compare_biases(a, b)
    assert list(result) == ["G"]
    assert result["G"]["receivers"]["differences_ns"] == {"BBBB": 0.5}
