"""The generator's truth is what the networks learn, so it is held to the surface and the pixels."""

import numpy as np
import pytest
from scipy import ndimage

from pipelines.contours.scan.networks import LINE_NETWORK
from pipelines.contours.scan.networks.planes import COARSE_PX, LINE_ZOOM, Coarse
from training.calibrate import Outcome, fitted_weights
from training.maps.dice import Dice
from training.maps.draw import draw_map
from training.maps.examples import rolling_ground
from training.maps.ground import Ground
from training.maps.lettering import BUNDLED_FONTS
from training.maps.style import Style, random_style
from training.materials import Materials
from training.tiles import SHAPE, drawn_tile, random_map

_ROWS, _COLUMNS = np.indices(SHAPE) + 0.5
CONE = Ground(30 - np.hypot(_ROWS - 128, _COLUMNS - 128) / 12)


def test_the_same_seed_draws_the_same_map_and_another_seed_another():
    materials = Materials([30 * rolling_ground(200).levels], list(BUNDLED_FONTS))

    def pixels(seed):
        dice = Dice(seed)
        return random_map(dice, materials, random_style(dice))[1].pixels

    for seed in range(4):
        np.testing.assert_array_equal(pixels(seed), pixels(seed))
    assert (pixels(0) != pixels(1)).any()


def test_centre_lines_are_the_cones_circles_and_lie_on_the_ink():
    style = Style()
    tile = drawn_tile(CONE, style, draw_map(CONE, style, Dice(0)))
    places = (np.argwhere(tile.lines > 0.9) + 0.5) / LINE_ZOOM
    radii_px = np.hypot(*(places - 128).T)
    assert np.abs(radii_px - 12 * np.rint(radii_px / 12)).max() < 0.3
    blues = ndimage.map_coordinates(tile.pixels[..., 2], places.T - 0.5, order=1)
    assert np.quantile(blues, 0.99) < (style.paper[2] + style.ink[2]) / 2
    inwards = (128 - _COLUMNS)[2::COARSE_PX, 2::COARSE_PX]
    assert np.nanmean(np.sign(tile.coarse[Coarse.UPHILL_X]) * np.sign(inwards)) > 0.95


def test_each_label_is_the_height_of_the_ground_under_it():
    labels = draw_map(CONE, Style(labels=12), Dice(0)).prints
    assert len(labels) >= 3
    for label in labels:
        true_m = 20 * (30 - abs(label.middle - (128 + 128j)) / 12)
        assert float(label.text) == pytest.approx(true_m, abs=3)


@pytest.mark.parametrize(("sign", "has_ticks"), [(1, False), (-1, True)])
def test_only_a_pit_has_ticks(sign, has_ticks):
    ground = Ground(50 + sign * CONE.levels)
    assert bool(draw_map(ground, Style(has_ticks=True), Dice(0)).contours.ticked) == has_ticks


def test_the_error_model_finds_the_weights_that_made_the_errors():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(1500):
        signs = {name: rng.exponential(1, 40) for name in ("strong", "weak", "idle")}
        spread = np.hypot(2 * signs["strong"], 0.5 * signs["weak"])
        outcomes.append(Outcome(signs, rng.normal(0, spread)))
    assert fitted_weights(outcomes) == pytest.approx(
        {"strong": 2, "weak": 0.5, "idle": 0}, abs=0.15
    )


def test_the_networks_together_are_under_five_megabytes():
    assert sum(each.stat().st_size for each in LINE_NETWORK.parent.glob("*.onnx")) < 5e6
