"""Every value and flag of real files, against crx2rnx with a fixed-column reading, and against georinex."""

import io
import warnings

import georinex
import hatanaka
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from ionocore import read_observations
from ionocore.formats.observations.header import peek_observations
from ionocore.formats.observations.reader import parse_observations
from ionocore.formats.text import normalised
from tests.formats.observations.files import by_fixed_columns, table_of

BEHIND_GPS_S = {"default_time_system2.10o": 15}
FACTORS = {("bbbb0000.00o", "R", code): 1000 for code in ("L1C", "S1C", "C1C", "L2C")}


def plain(path):
    data = path.read_bytes()
    if path.name.startswith("truncateA"):  # crx2rnx refuses the epoch that is cut
        data = data.rstrip().rpartition(b"\n")[0] + b"\n"
    if (
        path.name == "rovn0010.21o"
    ):  # its last line was blank and has been trimmed; the plain reading needs it
        data += b"\n"
    return data if data[20:31] == b"OBSERVATION" else hatanaka.decompress(data)


def assert_matches_fixed_columns(path):
    data = path.read_bytes()
    observations = parse_observations(data, path.name)
    times, systems = by_fixed_columns(plain(path))
    assert_array_equal(observations.epochs, times + np.timedelta64(BEHIND_GPS_S.get(path.name, 0), "s"))
    assert set(observations.systems) == set(systems), path.name
    for system, (codes, epoch, prn, values, lli) in systems.items():
        records = observations.systems[system]
        factors = [FACTORS.get((path.name, system, code), 1) for code in codes]
        assert records.codes == codes, path.name
        pairs = (
            (records.epoch, epoch),
            (records.prn, prn),
            (records.values, values / factors),
            (records.lli, lli),
        )
        for ours, theirs in pairs:
            assert_array_equal(ours, theirs, err_msg=f"{path.name} {system}")
    first = peek_observations(normalised(data, path.name)[:262_144], path.name)[1]
    assert first == observations.epochs[0].astype("M8[us]").item()


def test_every_sample_equals_a_fixed_column_reading(samples):
    paths = sorted((samples / "obs").iterdir())
    assert len(paths) > 40
    for path in paths:
        assert_matches_fixed_columns(path)


def test_station_days_equal_a_fixed_column_reading(real_days):
    for path in [*sorted(real_days.glob("*/*.crx.gz"))[::30], real_days / "2020-001/bjfs0010.20o.gz"]:
        assert_matches_fixed_columns(path)


@pytest.mark.parametrize(
    "name", ["AJAC3550.21D", "zegv0010.21d", "VLNS0010.22D", "sptu0150.16o", "sample.crx"]
)
def test_the_dataset_equals_that_of_georinex(samples, name):
    ours = read_observations(samples / "obs" / name)
    text = io.StringIO(plain(samples / "obs" / name).decode())
    with warnings.catch_warnings(action="ignore"), xr.set_options(use_new_combine_kwarg_defaults=False):
        theirs = georinex.load(text, useindicators=True, fast=False)
    assert_array_equal(ours.time, theirs.time)
    theirs = theirs.reindex(sv=ours.sv)
    for code in (code for code in ours if not code.endswith("lli")):
        assert_array_equal(ours[code], theirs[code], err_msg=code)
        if f"{code}lli" in theirs:
            assert_array_equal(ours[f"{code}lli"], theirs[f"{code}lli"].fillna(0), err_msg=code)


def test_the_second_reader_agrees_on_the_small_samples(samples):
    for path in (path for path in (samples / "obs").iterdir() if path.stat().st_size < 40_000):
        ours, theirs = (parse_observations(path.read_bytes(), "a", reader=r) for r in ("native", "georinex"))
        assert (table_of(ours), ours.header, ours.warnings) == (
            table_of(theirs),
            theirs.header,
            theirs.warnings,
        )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("truncateA_U_20190320000_15M_30S_MO.crx", "ends inside the epoch at line 36"),
        ("wrong_obs2_count.10o", "declares 6 observation types and lists 7"),
    ],
)
def test_flawed_samples_say_what_is_wrong(samples, name, words):
    assert words in read_observations(samples / "obs" / name).attrs["warnings"][0]


def test_a_real_file_whose_last_blank_line_was_trimmed_keeps_its_last_epoch(samples):
    found = read_observations(samples / "obs/rovn0010.21o")
    assert (len(found.time), str(found.time.values[-1])[11:19]) == (6, "02:26:00")


def test_a_real_power_failure_is_marked(samples):
    assert read_observations(samples / "obs/bogi1210.09d.Z").power_failure.sum() == 1


def test_real_high_rate_data_are_thinned(samples):
    path = samples / "obs/GRAS00FRA_R_20223151700_15M_01S_MO.crx.gz"
    full, thin = read_observations(path), read_observations(path, step_s=30)
    assert (full.attrs["interval_s"], thin.attrs["interval_s"]) == (1, 30)
    xr.testing.assert_equal(thin.L1C, full.L1C[::30].sel(sv=thin.sv))
