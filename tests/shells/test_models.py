"""The background, the way from contents to published shells, and the seams, on made-up maps."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from ionocore.extent import IGS_GRID
from ionocore.model.rays import vertical_tec
from ionocore.products import Geometry, Seam
from ionocore.shells.background import Background, at_nodes, regridded
from ionocore.shells.fit import Projection
from ionocore.shells.models import Contents, map_in_shells, published
from ionocore.shells.recipe import LAYERED
from ionocore.shells.seams import joined
from tests.shells.made import POLE, WINDOW, make_maps, make_rays, ones

GEOMETRY, LAYERS = Geometry(10.0, 506.7), LAYERED.layers
NODES = IGS_GRID.lat_deg[:, None], IGS_GRID.lon_deg


def contents_over(maps, each_tecu, window=WINDOW):
    """So much TEC everywhere in each shell."""
    layered_tecu = tuple(each_tecu * ones(layer) for layer in LAYERS)
    map_tecu = map_in_shells(at_nodes(maps, IGS_GRID), GEOMETRY, LAYERS)
    return Contents(window, LAYERS, layered_tecu, each_tecu * ones(LAYERS[2]), maps, map_tecu)


@pytest.fixture(scope="module")
def background():
    return Background(WINDOW, POLE, LAYERS, LAYERED.profile)


def test_the_background_is_positive_under_an_empty_map_and_follows_the_level_of_a_full_one(background):
    empty, _ = background.spread(0 * ones(LAYERS[2]))
    assert min(content.min() for content in empty) > 0
    full, _ = background.spread(40 * ones(LAYERS[2]))
    total = sum(regridded(content, layer.grid, IGS_GRID) for content, layer in zip(full, LAYERS, strict=True))
    assert np.average(total.mean(axis=(0, 2)), weights=np.cos(np.radians(IGS_GRID.lat_deg))) == pytest.approx(
        40, rel=0.25
    )
    assert full[-1][:, 0].max() < 0.1 * full[-1][:, 18].min()  # no plasmasphere lies over the pole


def test_the_published_shells_and_the_map_add_up_to_the_contents_upwards_and_along_rays():
    maps, rays = make_maps(30.0), make_rays([(50, 10), (-20, -60)])
    contents = contents_over(maps, 2.0)
    shells = published(contents).shells
    np.testing.assert_allclose(
        vertical_tec(maps, shells, maps.epochs[5], *NODES), 2.0 * len(LAYERS), atol=0.1
    )
    expected = sum(
        Projection(layer, WINDOW, rays).slant_tecu(tecu)
        for layer, tecu in zip(LAYERS, contents.layered_tecu, strict=True)
    )
    # The map's own mapping function is 4 TECU from its shell's on the lowest of these rays.
    np.testing.assert_allclose(rays.modelled_tecu(maps, GEOMETRY, shells), expected, atol=0.6)


def test_two_days_meet_in_their_seam_whatever_their_maps_and_keep_their_own_noon():
    rng, tomorrow = np.random.default_rng(0), replace(WINDOW, start=WINDOW.start + timedelta(days=1))
    fields = [3 * ones(layer)[..., :13] for layer in (*LAYERS, LAYERS[2])]
    seam = Seam(tomorrow.start.isoformat(), tuple(fields[:-1]), fields[-1])
    for window, each_tecu, midnight in ((WINDOW, 1.0, -1), (tomorrow, 5.0, 0)):
        maps = make_maps(rng.uniform(5, 30, (71, 1)), window)
        day = published(joined(contents_over(maps, each_tecu, window), [seam]))
        for epoch, expected in ((midnight, 3.0), (48, each_tecu), (-1 - midnight, each_tecu)):
            np.testing.assert_allclose(day.fine.vtec_tecu[epoch], expected, atol=1e-4)
            found = vertical_tec(maps, day.shells, maps.epochs[epoch], *NODES)
            np.testing.assert_allclose(found, expected * len(LAYERS), atol=0.1)
