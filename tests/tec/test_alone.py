"""A station with nothing but orbits, at any rate and any hours, held to the truth that it was made from."""

import gzip
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import xarray
from PIL import Image

from benchmarks.days import rms
from ionocore import IonogimError, NoMapError, station_tec
from ionocore.constants import DAY_S
from ionocore.formats.observations import pieces
from ionocore.simulate.files import simulate_day
from ionocore.simulate.scenario import Scenario
from ionocore.tec.detrending import detrended
from ionogim.deployments.cli.main import main
from tests.tec.conftest import DAY
from tests.tec.support import of_rows, quiet_tecu, records, written


@pytest.fixture(scope="module")
def orbits(tmp_path_factory):
    """A folder with the orbits of two days."""
    folder = tmp_path_factory.mktemp("orbits")
    for day in (DAY, DAY + timedelta(1)):
        simulate_day(folder, day, Scenario(stations=1, systems="G", interval_s=300, with_reference=False))
    return folder


@pytest.fixture(scope="module")
def morning():
    return records(np.arange(0, 6 * 3600, 30))


def seconds(table):
    return (table.time.values - np.datetime64(DAY)) / np.timedelta64(1, "s")


def test_a_station_calibrates_itself_and_says_how_well(orbits, tmp_path):
    day = records(np.arange(0, DAY_S, 120), multipath_m=0.2)
    day.values[:, 2] += 5.0 + np.cos(day.prn)  # the receiver's and the satellites' biases, in metres
    table = station_tec(written(tmp_path / "day.rnx", day), source=orbits)
    error_tecu = rms(table.vtec_tecu - quiet_tecu(seconds(table), table.pierce_lat))
    assert error_tecu < table.expected_error_tecu < 3
    assert (
        "GPS C1W-C2W: all biases estimated against the station's own data; expected error"
        in table.calibration
    )
    assert not table.warnings


def test_a_travelling_wave_comes_out_of_the_detrended_tec(orbits, tmp_path):
    def wave_tecu(time_s, lat_deg):
        return 0.3 * np.sin(2 * np.pi * (time_s / 1200 + lat_deg * 111 / 400))  # southwards, 400 km long

    some = records(np.arange(0, 8 * 3600, 30), lambda *at: quiet_tecu(*at) + wave_tecu(*at), 0.2)
    table = station_tec(written(tmp_path / "wave.rnx", some), source=orbits, indices=True).dropna("row")
    true_tecu = wave_tecu(seconds(table), table.pierce_lat.values)
    assert table.detrended_tecu.values @ true_tecu / (true_tecu @ true_tecu) == pytest.approx(1, abs=0.1)
    assert rms((table.detrended_tecu - true_tecu)[table.elevation_deg > 20]) < 0.2 * 0.3


@pytest.mark.parametrize("step_s", [1, 30, 120])
@pytest.mark.parametrize("period_s", [1200, 3600, 7200])
def test_detrending_has_its_stated_response_at_any_rate(step_s, period_s):
    time_s = np.arange(0.0, 12 * 3600, step_s)
    wave = np.sin(2 * np.pi * time_s / period_s)
    left = detrended(np.zeros(len(time_s), int), time_s, wave + 20 + (time_s / 9000) ** 2)
    middle = slice(len(time_s) // 3, -len(time_s) // 3)
    np.testing.assert_allclose(left[middle], wave[middle] / (1 + (period_s / 3600) ** 6), atol=0.02)


def test_every_rate_has_the_same_coverage_and_a_slip_ends_its_arc_on_the_second(orbits, tmp_path):
    quick = records(np.arange(0, 5400), multipath_m=1.0)
    slipped = np.bincount(quick.prn).argmax()
    quick.values[(quick.prn == slipped) & (quick.time_s >= 2717), 1::2] += 1
    table = station_tec(written(tmp_path / "1s.rnx", quick), source=orbits)
    slow = station_tec(written(tmp_path / "30s.rnx", of_rows(quick, quick.time_s % 30 == 0)), source=orbits)
    assert slow.sizes["row"] > 0.8 * len(quick.prn) / 30
    assert table.sizes["row"] / 30 == pytest.approx(slow.sizes["row"], rel=0.02)
    own = table.isel(row=table.sv.values == f"G{slipped:02d}")
    assert seconds(own)[1:][np.diff(own.arc) != 0].tolist() == [2717]


def test_arcs_run_across_midnight(orbits, tmp_path):
    night = records(np.arange(DAY_S - 3 * 3600, DAY_S + 3 * 3600, 30))
    paths = [
        written(tmp_path / f"{n}.rnx", of_rows(night, night.time_s // DAY_S == n, -n * DAY_S), n)
        for n in (0, 1)
    ]
    frame = station_tec(paths, source=orbits).to_dataframe().set_index("sv")
    before, after = (frame[frame.time == time] for time in ("2020-01-01T23:59:30", "2020-01-02"))
    assert len(both := before.index.intersection(after.index)) >= 6
    assert (before.arc[both] == after.arc[both]).all()
    assert (before.stec_tecu[both] - after.stec_tecu[both]).abs().max() < 0.3


def test_every_satellite_is_given_or_named(orbits, morning, tmp_path):
    one_band, no_orbit, brief = np.argsort(-np.bincount(morning.prn))[:3]
    some = replace(
        morning, values=morning.values.copy(), prn=np.where(morning.prn == no_orbit, 77, morning.prn)
    )
    some.values[some.prn == one_band, 2:] = np.nan
    some = of_rows(some, (some.prn != brief) | (some.time_s % 1800 < 300))
    table = station_tec(written(tmp_path / "some.rnx", some), source=orbits)
    assert f"G{one_band:02d}: left out: the files lack code and phase on two frequencies" in table.warnings
    assert "G77: left out: there is no usable orbit" in table.warnings
    absent = {f"G{prn:02d}" for prn in some.prn} - set(table.sv.values)
    assert f"G{brief:02d}" in absent
    assert all(sv in table.warnings + table.notes for sv in absent)


def test_pieces_without_a_marker_are_joined_and_a_first_site_is_no_new_one(orbits, morning, tmp_path):
    early, late = (
        written(tmp_path / name, of_rows(morning, (morning.time_s < 9000) == is_early), marker="")
        for name, is_early in (("early.rnx", True), ("late.rnx", False))
    )
    site = f"END OF HEADER\n>{'':30}3  1\n{'':60}MARKER NAME\n"
    early.write_text(early.read_text().replace("END OF HEADER\n", site))
    joined = station_tec([early, late], source=orbits)
    assert not joined.warnings
    xarray.testing.assert_equal(joined, station_tec(written(tmp_path / "whole.rnx", morning), source=orbits))
    with pytest.raises(IonogimError, match="different stations"):
        station_tec(
            [written(tmp_path / f"{n}.rnx", morning, marker=n) for n in ("ONE", "TWO")], source=orbits
        )


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_large_file_is_read_in_pieces_to_the_same_table(orbits, morning, tmp_path, monkeypatch, pack):
    path = written(tmp_path / "here.rnx", morning)
    whole = station_tec(path, source=orbits)
    path.write_bytes(pack(path.read_bytes()))
    monkeypatch.setattr(pieces, "PIECE_BYTES", 50_000)
    assert len(list(pieces.pieces(path, "here", pieces.header_if_large(path)))) > 5
    xarray.testing.assert_identical(station_tec(path, source=orbits), whole)


def test_without_orbits_there_is_roti_and_otherwise_advice(orbits, morning, tmp_path):
    path = written(tmp_path / "here.rnx", morning)
    with pytest.raises(
        NoMapError, match=r"here.rnx: there are no orbits for 2020-01-01.*--source.*--indices"
    ):
        station_tec(path)
    blind, seeing = (
        station_tec(path, source=source, indices=True).to_dataframe() for source in (None, orbits)
    )
    assert blind.stec_tecu.isna().all()
    both = seeing.merge(blind, on=["time", "sv"])
    assert len(both) > 0.99 * len(seeing)
    np.testing.assert_allclose(both.roti_tecu_min_x, both.roti_tecu_min_y)


def test_the_command_needs_no_archive_and_draws_the_day(orbits, morning, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(
        [
            "tec",
            str(written(tmp_path / "here.rnx", morning)),
            "--source",
            str(orbits),
            "--indices",
            "--to",
            "day.png",
        ]
    )
    assert "HERE 2020-01-01 GPS C1W-C2W: all biases estimated" in capsys.readouterr().out
    pixels = np.asarray(Image.open("day.png").convert("RGB"), int)
    is_blue = pixels[..., 2] - pixels[..., 0] > 80
    assert all(third.any(axis=0).mean() > 0.7 for third in np.array_split(is_blue, 3))
