"""A result's units depend on the specimen, and not on how it or its PSF was sampled."""

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LENS = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.333}
FINE = (0.125, 0.1, 0.1)
SETTINGS = {"noise": nr.Poisson(1, 100, 0, 5), "strength": 1e-4, "max_iterations": 60}
Z, Y, X = np.mgrid[-8:8, -16:16, -16:16] * np.reshape(FINE, (3, 1, 1, 1))
CELL = ndimage.gaussian_filter(1e4 * (Z**2 + Y**2 + X**2 < 0.55**2), 1)


def recorded(make):
    light = nr.degrade(CELL, make(**LENS, spacing=FINE), spacing=FINE, boundary="zero")
    return np.random.default_rng(0).poisson(light + 5) + 100.0


def light_of(result, step):
    return (result.image[:, 8:24, 8:24] - 105).sum() * step / (CELL.sum() * FINE[0])


@pytest.mark.parametrize("make", [nr.psf.widefield, nr.psf.spinning_disk])
@pytest.mark.parametrize("every", [1, 2])
def test_the_z_step_makes_no_difference(make, every):
    spacing = (every * FINE[0], *FINE[1:])
    psf = make(**LENS, spacing=spacing)
    result = nr.restore(recorded(make)[::every], psf, spacing=spacing, **SETTINGS)
    assert light_of(result, spacing[0]) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("planes", [21, 45])
def test_the_depth_of_a_measured_psf_makes_no_difference(planes):
    array = np.asarray(nr.psf.widefield(**LENS, spacing=FINE, shape=(planes, 81, 81)))
    psf = nr.PSF(array, FINE, extend=True)
    result = nr.restore(recorded(nr.psf.widefield), psf, spacing=FINE, **SETTINGS)
    assert light_of(result, FINE[0]) == pytest.approx(1, abs=0.08)
    assert result.units == ("counts per µm of depth",)


def test_an_objects_sum_times_the_step_is_its_light_in_one_plane():
    point = np.pad(np.ones((1, 1, 1)), [(2, 2), (40, 40), (40, 40)])
    light = nr.degrade(point, nr.psf.widefield(**LENS, spacing=FINE), boundary="zero")
    np.testing.assert_allclose(light.sum(axis=(1, 2)), FINE[0], rtol=0.03)


def test_bounds_and_a_start_image_are_in_the_results_units():
    raw, psf = recorded(nr.psf.widefield), nr.psf.widefield(**LENS, spacing=FINE)
    free = nr.restore(raw, psf, spacing=FINE, **SETTINGS)
    again = free.recipe.apply(raw, initial=free.image, max_iterations=1)
    assert light_of(again, FINE[0]) == pytest.approx(light_of(free, FINE[0]), rel=0.1)
    thicker = free.recipe.apply(raw, section_um=3)
    np.testing.assert_allclose(thicker.image - 105, 3 * (free.image - 105), atol=1e-6 * CELL.max())
    capped = free.recipe.apply(raw, bounds=(105, 8000))
    assert capped.image.max() == 8000
    assert light_of(capped, FINE[0]) == pytest.approx(1, abs=0.1)
