import json

import pytest

from ionocore import NoMapError, open_archive
from ionogim.deployments.cli.slant import slant
from ionogim.tasks.runtime.errors import UsageError
from tests.deployments.cli.days import PLACE

RAY = PLACE | {"time": "2020-01-01T12:00", "azimuth": 135.0, "elevation": 25.0}


@pytest.mark.parametrize(
    ("frequency", "m_per_tecu"),
    [("L1", 0.16237), ("l2", 0.26742), ("1176.45e6", 0.29118), ("2 GHz", 0.10075)],
)
def test_the_delay_follows_from_the_layered_models_tec(url, capsys, frequency, m_per_tecu):
    slant(**RAY, frequency=frequency, store=url, format="json")
    row = json.loads(capsys.readouterr().out)
    expected_tecu = open_archive(url).slant_tec(50, 10, RAY["time"], azimuth_deg=135, elevation_deg=25)
    assert row["stec_tecu"] == pytest.approx(expected_tecu, abs=0.005)
    assert row["delay_m"] == pytest.approx(m_per_tecu * expected_tecu, rel=1e-4)


def test_a_day_without_layers_is_a_gap_in_a_series_and_an_error_alone(url, capsys):
    slant(**RAY, end="2020-01-04T12:00", step="3d", store=url)
    printed, warning = capsys.readouterr()
    first, second = printed.splitlines()
    assert first.endswith(" m at 1575.42 MHz") and second.endswith("no value")
    assert "ionogim backfill 2020-01-04" in warning
    with pytest.raises(NoMapError, match="only the harmonic one"):
        slant(**RAY | {"time": "2020-01-04T12:00"}, store=url)
    slant(**RAY | {"time": "2020-01-04T12:00"}, store=url, model="harmonic")
    assert " TECU  " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"elevation": -1.0}, "--elevation"),
        ({"azimuth": float("nan")}, "--azimuth"),
        ({"height": 4e5}, "--height"),
        ({"frequency": "1575.42"}, "perhaps you mean 1575.42MHz"),
        ({"frequency": "L9"}, "not a frequency"),
    ],
)
def test_wrong_calls_of_slant(url, wrong, cause):
    with pytest.raises(UsageError, match=cause):
        slant(**RAY | wrong, store=url)


def test_rms_adds_the_expected_error_in_tecu_and_metres(url, capsys):
    slant(**RAY, store=url, format="json", rms=True)
    row = json.loads(capsys.readouterr().out)
    expected_tecu = open_archive(url).slant_tec_rms(50, 10, RAY["time"], azimuth_deg=135, elevation_deg=25)
    assert row["stec_rms_tecu"] == pytest.approx(expected_tecu, abs=0.005)
    assert row["delay_rms_m"] == pytest.approx(0.16237 * expected_tecu, abs=1e-4)
