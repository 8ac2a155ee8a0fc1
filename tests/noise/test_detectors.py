"""Noise that neighbours share, clipped values, and pixels that are hot or dead."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from reference import blur_matrix, differences
from scipy import ndimage, signal, special

import napari_restore as nr
from napari_restore.inputs.zeros import find_padding

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PSF = nr.psf.gaussian(11, 1.5)
DEEP = pytest.mark.xfail(strict=True, reason="A cut of 30 photons is found as 57: 1.35 times.")


def threads(seed, side=96):
    y, x = np.mgrid[:side, :side] - side / 2
    lines = np.random.default_rng(seed).uniform((0, -side / 3), (3, side / 3), (7, 2))
    return sum(np.exp(-((x * np.cos(a) + y * np.sin(a) - d) ** 2) / 1.3) for a, d in lines)


def recorded(photons, seed=0):
    """Return what a camera with a gain of 2, no offset and some read noise gives."""
    random = np.random.default_rng(seed)
    counts = 2 * random.poisson(ndimage.gaussian_filter(photons, 1.5))
    return counts + random.normal(0, 3, photons.shape)


def bright_points(pixel_um, share, peak):
    """Return the light of points in a `share` of the pixels, at NA 1.4, and their Airy pattern."""
    random = np.random.default_rng(2)
    radii = np.hypot(*np.mgrid[-46:47, -46:47]) * pixel_um / 3 * 2 * np.pi * 1.4 / 0.52 + 1e-9
    airy = (special.j1(radii) / radii) ** 2
    points = (random.random((600, 600)) < share / 9) * random.uniform(0.2, 1, (600, 600))
    light, kernel = (
        each.reshape(len(each) // 3, 3, -1, 3).sum((1, 3))
        for each in (signal.fftconvolve(points, airy, "same"), airy)
    )
    return 5 + peak * light / light.max(), kernel / kernel.sum()


@pytest.mark.parametrize("axes", [(0, 1), (1,)])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_gain_of_interpolated_noise_is_the_cameras(axes, seed):
    image = recorded(threads(seed, 192) * 60 + 20, seed) + 100
    for axis in axes:
        image = ndimage.convolve1d(image, [0.15, 0.7, 0.15], axis)
    # Its finest detail has a third of the variance for each axis.
    assert nr.estimate(image, strength=0.1).noise.gain == pytest.approx(2, rel=0.3)


def test_a_sharp_even_texture_is_not_taken_for_filtered_noise():
    random = np.random.default_rng(0)
    light = ndimage.gaussian_filter(random.random((160, 160)) ** 6, 0.8) * 3000
    image = random.poisson(light)
    assert np.std(nr.restore(image).image - light) < 1.1 * np.std(image - light)


@pytest.mark.parametrize("peak", [500, 5000])
def test_a_dense_field_of_spots_is_not_taken_for_filtered_noise(peak):
    light, _ = bright_points(0.1, 0.02, peak)
    image = np.random.default_rng(0).poisson(light)
    assert np.std(nr.restore(image).image - light) < np.std(image - light)


@pytest.mark.parametrize("solver", ["admm", nr.solvers.ADMM(fused=False), "ladmm"])
def test_censored_voxels_reach_the_optimum(solver):
    random, kernel = np.random.default_rng(0), np.outer([1, 2, 1], [1, 2, 1]) / 16
    blur = blur_matrix(kernel, (8, 9), "periodic")
    counts = random.poisson(blur @ random.uniform(2, 60, 72)).clip(24, 38).astype(float)
    low, high = counts == 24, counts == 38
    assert min(low.sum(), high.sum()) > 5
    targets = counts + (1.0 * high - low) * np.sqrt(2 / np.pi * counts)
    image, mean = cp.Variable(72), cp.Variable(72)
    slopes = cp.vstack([each @ image for each in differences((8, 9), (1, 1), True)[0]])
    objective = cp.sum(cp.kl_div(targets, mean)) + 0.02 * cp.sum(cp.norm(slopes, axis=0))
    gap = blur @ image - mean
    limits = [gap[low] <= 0, gap[high] >= 0, gap[~low & ~high] == 0, image >= 0]
    cp.Problem(cp.Minimize(objective), limits).solve(cp.CLARABEL)
    result = nr.restore(
        counts.reshape(8, 9),
        kernel,
        noise=nr.Poisson(1, 0, 0, 0, hot_pixels=False, floor=24),
        saturation=38,
        bounds=(0, None),
        prior="tv",
        strength=0.02,
        boundary="periodic",
        solver=solver,
        max_iterations=5000,
        tolerance=1e-7,
    )
    np.testing.assert_allclose(result.image.ravel(), image.value, atol=0.05)


def test_a_saturated_spot_is_not_filled_in_from_below():
    light = 20 + 400 * np.exp(-np.sum((np.mgrid[:48, :48] - 24) ** 2, axis=0) / 30)
    image = np.random.default_rng(0).poisson(light).clip(max=255)
    result = nr.restore(image, strength=0.1, prior=nr.TV())
    assert result.image[light > 300].min() > 250


@pytest.mark.parametrize(("peak", "cut"), [(40, 10), (400, 20), pytest.param(400, 60, marks=DEEP)])
def test_a_clipped_background_restores_nearly_as_well_as_a_whole_one(peak, cut):
    photons = threads(peak + cut) * peak + 1
    counts, truth = recorded(photons) - cut, (2 * photons - cut).clip(0)
    image = counts.round().clip(0)
    result, whole = nr.restore(image, PSF), nr.restore(counts + 100, PSF).image - 100
    assert find_padding(image) is None
    assert (result.noise.floor, result.image.min()) == (0, 0)
    assert np.std(result.image - truth) < 1.25 * np.std(whole.clip(0) - truth)


@pytest.mark.parametrize("is_analogue", [False, True])
def test_true_darkness_is_no_floor(is_analogue):
    random = np.random.default_rng(0)
    photons = random.poisson(ndimage.gaussian_filter(threads(0) * 40 + 0.05, 1.5))
    image = random.gamma(4 * photons + 1e-9, 2).round() if is_analogue else photons
    assert nr.estimate(image, PSF, strength=0.01).noise.floor is None


def faulty(name, image):
    image = image.copy()
    if name == "flash":
        image[40:44] = 4095
    elif name == "dead column":
        image[:, 50] = 0
    else:
        image[7::14, 9::15] = {"dead": 0, "weak": 40, "hot": 1500, "stuck": 4095}[name]
    return image


@pytest.mark.parametrize("name", ["dead", "dead column", "weak", "hot", "stuck", "flash"])
def test_broken_pixels_are_filled_in(name):
    photons = threads(0) * 100 + 5
    image = (recorded(photons) + 100).round()
    broken = faulty(name, image)
    errors = [
        np.std(each.image - 2 * photons)
        for each in (nr.restore(broken, PSF), nr.restore(image, PSF, mask=broken != image))
    ]
    assert errors[0] < 1.1 * errors[1]


def test_spots_under_a_pixel_wide_are_not_hot_pixels():
    light = np.zeros((64, 64))
    light[8::12, 8::12] = 3000
    image = np.random.default_rng(0).poisson(ndimage.gaussian_filter(light, 0.45) + 20) * 2 + 100
    result = nr.restore(image)
    kept = ndimage.uniform_filter(result.image - 140, 5)[8::12, 8::12] * 25 / 6000
    np.testing.assert_allclose(kept, 1, atol=0.15)


@pytest.mark.parametrize(("pixel_um", "share"), [(0.065, 0.002), (0.16, 0.02), (0.25, 0.002)])
def test_bright_spots_and_the_gaps_between_them_are_not_hot_or_dead_pixels(pixel_um, share):
    light, kernel = bright_points(pixel_um, share, 30000)
    counts = np.random.default_rng(0).poisson(light).astype(float)
    for known in (None, kernel):
        assert not nr.Poisson(1, 0, 0, hot_pixels=True).outliers(counts, known).any()


def test_two_sharp_spots_that_touch_at_a_corner_are_not_hot_pixels():
    light = np.zeros((16, 16))
    light[7, 7], light[8, 8] = 5000, 15000
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(light, 0.45) + 5)
    assert not nr.Poisson(1, 0, 0, hot_pixels=True).outliers(counts.astype(float), None).any()


@pytest.mark.parametrize("shape", [(128, 128), (8, 64, 64)])
def test_the_second_pass_lowers_the_error_and_keeps_the_light(shape):
    waves = np.tensordot([0.3, 0.9, 0.5][-len(shape) :], np.indices(shape), 1)
    light = 40 + 15 * np.sin(waves) * (np.indices(shape)[-1] > 20)
    result = nr.restore(image := np.random.default_rng(0).poisson(light))
    first = result.recipe.apply(image, prior=replace(result.prior, second_pass=0))
    assert result.prior.second_pass > 0.5
    assert np.std(result.image - light) < 0.95 * np.std(first.image - light)
    assert result.image.mean() == pytest.approx(image.mean(), rel=0.002)
    tiled = result.recipe.apply(image, memory="1.5MB" if len(shape) == 2 else "4MB")
    assert np.std(tiled.image - light) < 1.03 * np.std(result.image - light)


def test_the_second_pass_is_refused_under_a_blur():
    with pytest.raises(ValueError, match="second pass is for denoising with no PSF"):
        nr.restore(np.ones((20, 20)), PSF, prior=nr.Hessian(second_pass=0.5))
