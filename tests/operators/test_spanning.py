"""The widefield blur, against its adjoint and against a microscope that shares no code with it."""

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from benchmarks.microscope import Microscope
from napari_restore.model.problem import build_problem
from napari_restore.operators.kernel import Kernel
from napari_restore.operators.spanning import SpanningBlur
from napari_restore.psf.cone import cone_in, cone_of
from napari_restore.run import Restorer
from napari_restore.solvers import ADMM, PLADMM
from napari_restore.solvers.driver import Run

SCOPE = Microscope("widefield", (0.25, 0.1, 0.1))


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("grid", [(12, 10, 12), (9, 15, 9)])
def test_adjoint_and_norm(grid, channels):
    random = np.random.default_rng(0)
    kernels = {
        pair: Kernel(random.random((3, 4, 5)), cone_of(0.8, (2, 1, 1)))
        for pair in np.ndindex(channels, channels)
    }
    image, values = random.standard_normal((2, 1, channels, *grid))
    blur, total = SpanningBlur(kernels, grid, 5, (0.1, 0.2, 0.1), image), np.zeros_like(image)
    blur.add_adjoint(values, total)
    assert np.vdot(blur.apply(image), values) == pytest.approx(np.vdot(image, total))
    for _ in range(20):
        total = np.zeros_like(image)
        blur.add_adjoint(blur.apply(image / np.linalg.norm(image)), total)
        image = total
    assert np.linalg.norm(image) ** 0.5 <= blur.norm


def test_a_short_array_and_its_cone_give_the_whole_blur():
    array = SCOPE.kernel((21, 97, 97))
    truth = np.zeros((36, 256, 256), np.float32)
    truth[[2, 18, 33], [100, 128, 150], [140, 128, 110]] = 1
    truth = ndimage.gaussian_filter(truth, (0.7, 4, 4))
    kernel = Kernel(array.astype(float), cone_in(array, SCOPE.spacing))
    blur = SpanningBlur({(0, 0): kernel}, (45, 256, 256), 36, (), truth)
    found = blur.apply(np.pad(truth, [(0, 9), (0, 0), (0, 0)])[None, None])[0, 0, :36]
    expected = SCOPE.record(truth)
    np.testing.assert_allclose(found.sum(axis=(1, 2)), expected.sum(axis=(1, 2)), rtol=0.01)
    assert np.abs(found - expected).max() < 0.02 * expected.max()


@pytest.mark.parametrize("prior", [nr.TV(), nr.TGV()])
def test_the_exact_linear_step_agrees_with_a_solver_that_has_none(prior):
    psf = nr.PSF(SCOPE.kernel((17, 49, 49)), extend=True)
    counts = np.random.default_rng(0).poisson(np.pad(np.full((2, 3, 3), 50), 2) + 30).astype(float)
    (model,) = Restorer(counts, nr.Recipe(psf, nr.Gaussian(6), prior, 0.05)).job.models
    assert model.blur.has_haze
    model = model.with_blur(fixed_grid=(12, 20, 20))
    images = []
    for solver, iterations in ((ADMM(), 600), (ADMM(fused=False), 600), (PLADMM(), 4000)):
        run = Run(problem := build_problem(model, counts[None])[0], solver)
        run.advance(iterations, 1e-6)
        images.append(problem.framed(problem.data.operator.apply(run.image[None])))
    np.testing.assert_allclose(images[1:], [images[0]] * 2, atol=0.01)
