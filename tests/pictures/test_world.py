import io

import numpy as np
import pytest
from PIL import Image

from ionocore.extent import Region
from ionocore.model.geometry import earth_fixed
from ionocore.pictures import Style, WorldMap, animation, coastlines
from ionocore.products import GRID_LAT_DEG, GRID_LON_DEG, Maps

EPOCHS = np.array(["2020-01-01T00", "2020-01-01T01"], "datetime64[s]")
BEYOND_THE_SCALE = (240, 59, 32)


def maps_with_a_peak(tecu):
    """5 TECU everywhere, but for a patch around 40 N, 100 W in the second epoch."""
    values = np.full((2, 71, 73), 5.0)
    values[1][(np.abs(GRID_LAT_DEG - 40) <= 5)[:, None] & (np.abs(GRID_LON_DEG + 100) <= 5)] = tecu
    return Maps(EPOCHS, GRID_LAT_DEG, GRID_LON_DEG, values)


@pytest.mark.parametrize(
    ("peak", "style", "arrows"),
    [
        (80, Style("t"), "neither"),
        (80, Style("t", limit_tecu=20), "max"),
        (-80, Style("t", difference=True, limit_tecu=20), "min"),
        (-80, Style("t", difference=True, limit_tecu=2), "both"),
    ],
)
def test_the_colour_bar_has_an_arrow_exactly_where_values_overflow(peak, style, arrows):
    image = WorldMap(maps_with_a_peak(peak), style).figure.axes[0].images[0]
    assert image.colorbar.extend == arrows


def test_an_overflow_is_drawn_at_its_place_in_its_own_colour():
    maps, style = maps_with_a_peak(80), Style("a $file$ {name", limit_tecu=20)
    frames = Image.open(io.BytesIO(animation(maps, style)))
    figure = WorldMap(maps, style).figure
    figure.set_dpi(frames.width / figure.get_figwidth())
    figure.draw_without_rendering()
    x, y = figure.axes[0].transData.transform((-100, 40))
    colours = []
    for frame in range(2):
        frames.seek(frame)
        colours.append(frames.convert("RGB").getpixel((round(x), round(frames.height - y))))
    assert colours[0] != BEYOND_THE_SCALE == colours[1]


@pytest.mark.parametrize("cape", [(20.0, -34.8), (-5.6, 36.0), (142.5, -10.7)])  # Agulhas, Tarifa, York
def test_the_coastlines_pass_known_capes(cape):
    assert np.linalg.norm(np.vstack(coastlines()) - cape, axis=1).min() < 0.7


def test_a_region_across_the_date_line_has_its_coasts_and_stations():
    style = Style("t", region=Region.parse("-50,-10,165,-165"), stations_m=earth_fixed([-13.8], [-171.8]))
    axes = WorldMap(maps_with_a_peak(5), style).figure.axes[0]
    coasts, stations = axes.collections
    assert axes.get_xlim() == (165, 195) and axes.get_ylim() == (-50, -10)
    np.testing.assert_allclose(stations.get_offsets(), [[188.2, -13.8]], atol=0.1)
    assert np.vstack(coasts.get_segments())[:, 0].max() > 195
