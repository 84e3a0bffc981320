import pytest
from PIL import Image

from ionocore import ArchiveError, NoMapError
from ionogim.deployments.cli.plot import plot
from ionogim.tasks.runtime.errors import UsageError
from tests.deployments.cli.days import PLACE


def test_a_map_minus_its_own_file_is_zero_and_says_what_it_shows(url, ionex, tmp_path):
    plot("2020-001T15:30", to=tmp_path / "new" / "map.svg", reference=ionex, store=url)
    drawing = (tmp_path / "new" / "map.svg").read_text()
    for words in ("Degree-15 map of SIMULATED data minus IGM", "2020-01-01 15:30 UTC", "0.0 to 0.0 TECU"):
        assert words in drawing


def test_an_animation_covers_the_day_with_both_midnights(url, tmp_path):
    plot("2020-01-01", to=tmp_path / "day.gif", step="12h", model="fine", store=url)
    assert Image.open(tmp_path / "day.gif").n_frames == 3


def test_a_series_includes_its_last_day_and_names_its_gap(url, tmp_path, capsys):
    plot("2020-01-01", "2020-01-04", to=tmp_path / "series.svg", **PLACE, store=url)
    assert "2020-01-01 00:00 to 2020-01-05 00:00" in (tmp_path / "series.svg").read_text()
    assert "no value from 2020-01-02T00:15:00 to 2020-01-03T23:45:00" in capsys.readouterr().err


def test_no_picture_is_written_without_a_map(url, ionex, tmp_path):
    with pytest.raises(NoMapError, match="no map for 2020-01-03"):
        plot("2020-01-03", to=tmp_path / "map.png", store=url)
    with pytest.raises(NoMapError, match="its maps run from 2020-01-01"):
        plot("2020-01-04", to=tmp_path / "map.png", reference=ionex, store=url)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("to", "wrong", "cause"),
    [
        ("map.jpg", {}, "must end in"),
        ("map.png", {"lat": 5.0}, "both --lat and --lon"),
        ("map.png", {"end": "2020-01-04"}, "a map shows one time"),
        ("map.png", {"limit": 0.0}, "--limit"),
        ("map.png", {"region": "55,35,-5,30"}, "--region: SOUTH"),
        ("map.png", PLACE | {"stations": True}, "are for maps"),
        ("map.gif", PLACE, "still picture"),
        ("map.gif", {"step": "1s"}, "longer --step"),
        ("map.gif", {"end": "2019-12-31"}, "before it starts"),
    ],
)
def test_wrong_calls_of_plot(url, tmp_path, to, wrong, cause):
    with pytest.raises(UsageError, match=cause):
        plot("2020-01-01", to=tmp_path / to, store=url, **wrong)


def test_a_place_that_cannot_be_written_is_refused_before_the_archive_is_opened(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ArchiveError, match="file is no writable folder"):
        plot("2020-01-01", to=tmp_path / "file" / "map.png", store="absent")


def test_a_regional_store_is_drawn_on_its_own_extent(regional_url, tmp_path):
    plot("2020-01-01", to=tmp_path / "map.svg", store=regional_url, stations=True)
    drawing = (tmp_path / "map.svg").read_text()
    assert (
        all(words in drawing for words in ("Regional map", "170°E", "175°W", "40°S"))
        and "60°E" not in drawing
    )
    with pytest.raises(NoMapError, match="outside its region"):
        plot("2020-01-01", to=tmp_path / "map.svg", store=regional_url, region="35,55,-5,30")
