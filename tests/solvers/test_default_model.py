"""The parts of the default model that no paper has, each against its statement in the manual."""

import cvxpy as cp
import numpy as np
import pytest
from reference import blur_matrix, differences, hessian_matrices
from scipy import ndimage

import napari_restore as nr
from napari_restore.model.light import conserve_light
from napari_restore.model.problem import build_problem
from napari_restore.run import Restorer
from napari_restore.solvers import ADMM
from napari_restore.solvers.driver import Run

CAMERA = nr.Poisson(1, 0, 0, 0, hot_pixels=False)


def scene(shape, seed=0):
    kernel = np.asarray(nr.psf.gaussian((3,) * len(shape), 1.2))
    truth = np.full(shape, 5.0)
    truth[(slice(1, 4),) * len(shape)] = 90
    light = ndimage.convolve(truth, kernel, mode="wrap")
    return np.random.default_rng(seed).poisson(light).astype(float), kernel


def settings(prior, kernel, strength=0.02):
    return nr.Recipe(kernel, CAMERA, prior, strength, saturation=None, boundary="periodic")


def minimiser(counts, kernel, scales, weights=1.0, smoothing=None, strength=0.02, sparsity=0):
    unknown = cp.Variable(counts.size, nonneg=True)
    image = (
        unknown if smoothing is None else blur_matrix(smoothing, counts.shape, "periodic") @ unknown
    )
    curvatures = hessian_matrices(*differences(counts.shape, scales, periodic=True))
    lengths = cp.norm(cp.vstack([matrix @ unknown for matrix in curvatures]), axis=0)
    predicted = blur_matrix(kernel, counts.shape, "periodic") @ image
    misfit = cp.sum(predicted) - counts.ravel() @ cp.log(predicted)
    prior = cp.sum(cp.multiply(np.ravel(weights), lengths)) + sparsity * cp.sum(unknown)
    cp.Problem(cp.Minimize((misfit + strength * prior) / counts.size)).solve(cp.CLARABEL)
    return image.value.reshape(counts.shape)


def test_axial_scales_the_differences_along_z():
    counts, kernel = scene((5, 6, 6))
    result = settings(nr.Hessian(axial=0.4), kernel).apply(
        counts, tolerance=1e-7, max_iterations=5000
    )
    np.testing.assert_allclose(result.image, minimiser(counts, kernel, (0.4, 1, 1)), atol=0.1)


def test_grain_seeks_the_result_among_smoothed_images():
    counts, kernel = scene((9, 10))
    result = settings(nr.Hessian(grain=0.6), kernel).apply(
        counts, tolerance=1e-7, max_iterations=5000
    )
    smoothing = np.outer(*[[0.15, 0.7, 0.15]] * 2)
    np.testing.assert_allclose(
        result.image, minimiser(counts, kernel, (1, 1), 1.0, smoothing), atol=0.1
    )


def test_grain_is_not_chosen_where_it_does_nothing():
    counts, _ = scene((9, 10))
    assert nr.estimate(counts, strength=0.1).prior.grain == 0


def test_adaptive_weights_follow_the_brightness_and_then_stand():
    counts, kernel = scene((9, 10))
    (model,) = Restorer(counts, settings(nr.Hessian(adaptive=True, scale=20), kernel)).job.models
    problem, units = build_problem(model, counts[None])
    run = Run(problem, ADMM())
    run.advance(15, 0)
    smooth = ndimage.convolve(
        units.outward(run.image)[0], np.outer(*[[0.12, 0.76, 0.12]] * 2), mode="wrap"
    )
    weights = (smooth.clip(0) / 20 + 0.03) ** -0.4
    run.advance(5000, 1e-7)
    expected = minimiser(counts, kernel, (1, 1), weights)
    np.testing.assert_allclose(units.outward(run.image)[0], expected, atol=0.1)
    assert np.abs(expected - minimiser(counts, kernel, (1, 1))).max() > 1


@pytest.mark.parametrize(("factor", "lift"), [(1, 0), (0.85, 0), (1.15, 0), (1, 0.5)])
def test_the_light_correction_returns_each_object_to_its_true_light(factor, lift):
    kernel, truth = np.asarray(nr.psf.gaussian(21, 3.5)), np.zeros((48, 96))
    truth[22:26, 22:26], truth[22:26, 70:74] = 3000, 1500
    light = ndimage.convolve(truth, kernel, mode="wrap") + 10
    recipe = settings(nr.Hessian(adaptive=True, scale=20), kernel)
    noise = nr.Poisson(1, 0, 0, 10, hot_pixels=False)
    (model,) = Restorer(light, recipe._with({"noise": noise})[0]).job.models
    problem, units = build_problem(model, light[None])
    wrong = truth * np.repeat([factor, 1], 48) + lift + 10
    image = units.inward(wrong[None])
    conserve_light(model, problem, units, image, error=0.0)
    halves = (units.outward(image)[0] - 10).reshape(48, 2, 48).sum(axis=(0, 2))
    np.testing.assert_allclose(halves, [48000, 24000], rtol=0.01)


def test_thin_planes_take_the_z_step_off_the_psf():
    counts, kernel = scene((5, 6, 6))
    result = settings(nr.Hessian(thin=True), kernel).apply(
        counts, tolerance=1e-7, max_iterations=5000
    )
    padded = np.pad(kernel, [(1, 1), (0, 0), (0, 0)])
    narrower = ndimage.convolve1d(padded, [-1 / 24, 13 / 12, -1 / 24], axis=0)
    np.testing.assert_allclose(result.image, minimiser(counts, narrower, (1, 1, 1)), atol=0.1)


def test_sparse_is_an_l1_norm_and_a_hessian_among_spots_of_its_size():
    counts, kernel = scene((9, 10))
    prior = nr.Sparse(4, adaptive=False, grain=2)
    result = settings(prior, kernel).apply(counts, tolerance=1e-7, max_iterations=5000)
    binomial = np.outer(*[np.array([1, 4, 6, 4, 1]) / 16] * 2)
    expected = minimiser(counts, kernel, (1, 1), 1.0, binomial, sparsity=4)
    np.testing.assert_allclose(result.image, expected, atol=0.1)
