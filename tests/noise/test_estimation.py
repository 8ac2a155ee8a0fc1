import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

import napari_restore as nr
from napari_restore.noise.spectrum import noise_correlations


def landscape(seed, shape=(160, 160), size=6):
    """A smooth image from 0 to 1, with no empty space."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), size)
    return (field - field.min()) / np.ptp(field)


def found(image, noise, psf=None):
    return nr.restore(image, psf, noise=noise, prior="tv", strength=0.1, max_iterations=1).noise


@given(st.floats(0.5, 10), st.floats(100, 3000), st.integers(0, 99))
def test_gain_and_dark_level_of_a_camera(gain, peak, seed):
    truth = peak * landscape(seed) ** 3
    camera = nr.Poisson(gain, 100, 1.5 * gain, 0)
    noise = found(nr.degrade(gain * truth, noise=camera, seed=seed), "poisson")
    assert noise.gain == pytest.approx(gain, rel=0.15)
    zero, true_zero = noise.offset - noise.read_noise**2 / noise.gain, 100 - 2.25 * gain
    assert zero == pytest.approx(true_zero, abs=0.02 * gain * peak)


@pytest.mark.parametrize("name", ["gain", "offset", "read_noise", "background"])
def test_a_given_value_wins(name):
    image = nr.degrade(400 * landscape(0), noise=nr.Poisson(2, 100, 3, 0), seed=0)
    assert getattr(found(image, nr.Poisson(**{name: 7.0})), name) == 7.0


def test_read_noise_follows_from_a_given_offset():
    image = nr.degrade(200 * landscape(1) ** 3, noise=nr.Poisson(2, 100, 8, 0), seed=0)
    assert found(image, nr.Poisson(offset=100)).read_noise == pytest.approx(8, rel=0.1)


def test_zero_padding_does_not_mislead_the_camera_estimate():
    image = nr.degrade(600 * landscape(2) ** 3, noise=nr.Poisson(2, 500, 0, 0), seed=0).round()
    image[:, :40] = 0
    noise = found(image, "poisson")
    assert noise.gain == pytest.approx(2, rel=0.15)
    assert noise.offset == pytest.approx(500, abs=15)


@given(st.floats(0.01, 0.3), st.integers(0, 99))
def test_sigma(sigma, seed):
    image = nr.degrade(landscape(seed), noise=nr.Gaussian(sigma), seed=seed + 100)
    assert found(image, "gaussian").sigma == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize("looks", [1, 4, 33, 200])
def test_looks(looks):
    image = nr.degrade(1 + landscape(0), noise=nr.Speckle(looks), seed=1)
    assert found(image, "speckle").looks == pytest.approx(looks, rel=0.1)


@pytest.mark.parametrize("kind", ["salt-and-pepper", "random-valued"])
@pytest.mark.parametrize("density", [0.05, 0.3, 0.6])
@pytest.mark.parametrize("flat_background", [False, True])
def test_kind_of_impulse(kind, density, flat_background):
    truth = (2 * landscape(3) - 1).clip(0) if flat_background else 0.1 + 0.8 * landscape(3)
    image = nr.degrade(truth, noise=nr.Impulse(kind, density), seed=1)
    assert found(image, "impulse").kind == kind


@pytest.mark.parametrize(
    ("kind", "density", "least"), [("salt-and-pepper", 0.9, 0.995), ("random-valued", 0.3, 0.85)]
)
def test_impulses_are_found(kind, density, least):
    truth = 0.1 + 0.8 * landscape(4)
    image = nr.degrade(truth, noise=nr.Impulse(kind, density), seed=1)
    marks, corrupted = nr.detect_impulses(image), image != truth
    assert marks[corrupted].mean() >= least
    assert corrupted[marks].mean() >= 0.97


@pytest.mark.parametrize("axes", [(), (0,), (1, 2)])
def test_interpolated_axes_are_recognised(axes):
    image = np.random.default_rng(0).poisson(20 + 200 * landscape(5, (24, 64, 64))).astype(float)
    for axis in axes:
        image = 0.7 * image + 0.3 * np.roll(image, 1, axis)
    # Such a blend leaves 0.58 + 0.42 cos(frequency) of the power.
    expected = [0.58 / (0.58 - 0.42 * 2 / 3) if axis in axes else 1 for axis in range(3)]
    assert list(noise_correlations([image]).values()) == pytest.approx(expected, rel=0.1)


def test_fine_bright_structure_is_not_correlated_noise():
    random = np.random.default_rng(0)
    light = ndimage.gaussian_filter(random.random((200, 200)) ** 4, 1.1) * 2e4
    with warnings.catch_warnings(action="error"):
        nr.estimate(random.poisson(light))


@pytest.mark.parametrize("noise", [nr.Poisson(2, 10, 0, 0), nr.Gaussian(5), nr.Speckle(8)])
def test_the_two_parts_of_an_exposure_have_independent_noise(noise):
    image = nr.degrade(np.full((300, 300), 50.0), noise=noise, seed=0)
    part = noise.thin(image, 0.2, np.random.default_rng(1))
    rest = (image - 0.2 * part) / 0.8
    assert part.mean() == pytest.approx(image.mean(), rel=0.01)
    assert abs(np.corrcoef(part.ravel(), rest.ravel())[0, 1]) < 0.015


@pytest.mark.parametrize("mean", [0.2, 1, 3, 50])
def test_expected_poisson_deviance(mean):
    counts = np.arange(200)
    losses = mean - counts + counts * np.log(np.maximum(counts, 1) / mean)
    image = np.random.default_rng(0).poisson(mean, 100_000).astype(float)
    exact = stats.poisson.pmf(counts, mean) @ losses
    assert nr.Poisson(1, 0, 0, 0).expected_loss(image) == pytest.approx(exact, rel=0.02)
