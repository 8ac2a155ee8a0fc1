"""Layers whose planes are displaced from each other."""

import numpy as np
import pytest
from napari.layers import Image
from scipy import linalg, ndimage
from skew_scenes import PIXELS, middle, scanned

import napari_restore as nr
from napari_restore import io, layers
from napari_restore.layers._save import write_tiff

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SKEW, SHAPE = nr.Skew(140, 0.33, "Y"), (12, 32, 16)
QUICK = {"noise": nr.Poisson(1, 0, 0, 10), "strength": 0.01, "max_iterations": 10}
RAW, UM = scanned(SKEW, SHAPE, middle(SKEW, SHAPE)), {"units": ("um",) * 3}
LEAN = np.array([[1, 0, 0], [SKEW.shift_um / SKEW.plane_step_um, 1, 0], [0, 0, 1]])
TURN = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, -1]])
STAGE = np.array([[SKEW.plane_step_um, 0, 0], [SKEW.shift_um, 0.33, 0], [0, 0, 0.33]]) / 0.33
PLACES = {
    "affine": {"scale": (SKEW.plane_step_um, *PIXELS), "affine": LEAN, **UM},
    "turned": {"scale": (SKEW.plane_step_um, *PIXELS), "affine": TURN @ LEAN, **UM},
    "from the stage's step": {"scale": (0.33, *PIXELS), "affine": STAGE, **UM},
    "in pixels": {"affine": STAGE @ np.diag([3.3, 1, 1])},
}
for place in PLACES.values():
    place["affine"] = linalg.block_diag(place["affine"], 1)


def shown_centre(layer):
    return layer.data_to_world(ndimage.center_of_mass((layer.data - 10).clip(0) ** 2))


@pytest.mark.parametrize("name", PLACES)
def test_the_result_lies_where_a_sheared_layer_is_shown(name):
    layer = Image(RAW, translate=(1, 2, 3), **PLACES[name])
    ((image, attributes, _),) = layers.deconvolve(layer, **QUICK)
    result, skew = Image(image, **attributes), attributes["metadata"]["recipe"].skew
    assert (skew.angle_deg, skew.axis) == (pytest.approx(140), "Y")
    assert layers.Stack.of(result).skew is None
    pixel = result.scale[-1]
    np.testing.assert_allclose(result.scale, np.array([10 * SKEW.plane_step_um, 1, 1]) * pixel)
    np.testing.assert_allclose(shown_centre(result), shown_centre(layer), atol=0.1 * pixel)


def test_a_given_skew_needs_a_pixel_size():
    with pytest.raises(ValueError, match="size of the pixels"):
        layers.deconvolve(Image(RAW), skew=SKEW, **QUICK)
    layer = Image(RAW, scale=(1, *PIXELS), **UM)
    ((image, attributes, _),) = layers.deconvolve(layer, skew=SKEW, spacing=PIXELS, **QUICK)
    np.testing.assert_allclose(shown_centre(Image(image, **attributes)), middle(SKEW, SHAPE), 0.01)


@pytest.mark.parametrize("name", ["from the stage's step", "recorded"])
def test_a_saved_layer_keeps_its_skew(name, tmp_path):
    series = io.with_skew(io.Series(RAW, "ZYX", dict.fromkeys("ZYX", 0.1)), SKEW)
    ((_, recorded, _),) = layers.series_layers(series, "raw")
    write_tiff(str(tmp_path / "a.tif"), [(RAW, PLACES.get(name, recorded), "image")])
    ((image, attributes, _),) = layers.series_layers(io.read(tmp_path / "a.tif")[0], "raw")
    skew = layers.Stack.of(Image(image, **attributes)).skew
    assert (skew.angle_deg, skew.step_um) == pytest.approx((140, 0.33))
