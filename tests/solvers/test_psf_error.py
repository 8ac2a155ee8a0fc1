"""The error field that stands for what the PSF gets wrong."""

import cvxpy as cp
import numpy as np
import pytest
from reference import blur_matrix, differences
from scipy import ndimage

import napari_restore as nr
from napari_restore.model import problem as posing
from napari_restore.priors import base
from napari_restore.solvers import ADMM

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KERNEL = np.outer([1, 2, 1], [1, 3, 2]) / 24
EXACT = {"noise": nr.Poisson(1, 0, 0, 0, hot_pixels=False), "strength": 0.05, "correct": None}
LENS = {"na": 0.9, "wavelength_nm": 520, "immersion_index": 1.515, "spacing": (0.4, 0.12, 0.12)}


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_the_field_reaches_the_optimum(boundary, fused, monkeypatch):
    shape, spectra, make = (6, 8), [], posing.error_spectrum

    def spy(model, data, level):
        spectra.append(level * make(model, data, level)())
        return make(model, data, level)

    # Even weights and no light correction leave the convex problem.
    monkeypatch.setattr(posing, "error_spectrum", spy)
    monkeypatch.setattr(base, "_POWER", 0)
    monkeypatch.setattr("napari_restore.model.block.conserve_light", lambda *_: None)
    blur, random = blur_matrix(KERNEL, shape, boundary), np.random.default_rng(0)
    counts = random.poisson(blur @ random.uniform(5, 200, 48)).astype(float)
    found = nr.restore(
        counts.reshape(shape),
        KERNEL,
        prior=nr.TV(adaptive=True),
        psf_error=2,
        boundary=boundary,
        solver=ADMM(fused=fused),
        max_iterations=3000,
        tolerance=1e-7,
        **EXACT,
    )
    points = np.eye(48).reshape(48, *shape)
    root = np.fft.irfft2(np.sqrt(spectra[-1]) * np.fft.rfft2(points), shape).reshape(48, 48)
    image, white = cp.Variable(48, nonneg=True), cp.Variable(48)
    slopes = [each @ image for each in differences(shape, (1, 1), boundary == "periodic")[0]]
    objective = cp.sum(cp.kl_div(counts, blur @ image + root @ white)) + cp.sum_squares(white) / 2
    objective += 0.05 * cp.sum(cp.norm(cp.vstack(slopes), axis=0))
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    assert np.abs(root @ white.value).max() > 3
    np.testing.assert_allclose(found.image.ravel(), image.value, atol=0.1)


@pytest.mark.parametrize("blur", ["widefield", "varying", "mixed"])
def test_the_fused_form_agrees_with_the_array_form(blur):
    depth = {"sample_index": 1.33, "depth_um": (2, 10)} if blur == "varying" else {}
    psf, shape, axes = nr.psf.widefield(**LENS, **depth), (6, 16, 16), None
    if blur == "mixed":
        psf = nr.CrossChannelPSF([[KERNEL] * 2] * 2, [[0.8, 0.2], [0.3, 0.7]])
        shape, axes = (2, 16, 16), "CYX"
    random = np.random.default_rng(0)
    image = random.poisson(ndimage.gaussian_filter(random.random(shape) ** 8, 1.5) * 2000 + 50)
    # The two take other steps towards the same optimum where the blur varies.
    limits = {"max_iterations": 300 if depth else 25, "tolerance": 0, "axes": axes}
    prior = nr.Hessian(adaptive=True)
    fused, plain, exact = (
        nr.restore(image, psf, prior=prior, psf_error=e, solver=ADMM(fused=f), **limits, **EXACT)
        for e, f in ((1, True), (1, False), (0, True))
    )
    assert np.std(fused.image - plain.image) < 0.1 * np.std(fused.image - exact.image)


def test_only_a_computed_widefield_psf_has_an_error_by_default():
    image = np.random.default_rng(0).poisson(np.pad(np.full((2, 6, 6), 400), 5) + 50)
    settings = {"prior": nr.Hessian(adaptive=True), "max_iterations": 10, **EXACT}
    widefield = nr.psf.widefield(**LENS)
    for psf, error in (widefield, 0.22), (np.array(widefield), 0), (nr.psf.confocal(**LENS), 0):
        auto, given = (nr.restore(image, psf, psf_error=e, **settings) for e in ("auto", error))
        np.testing.assert_array_equal(auto.image, given.image)


def test_an_error_is_refused_where_no_solver_takes_it():
    with pytest.raises(ValueError, match="needs Poisson noise, an adaptive prior"):
        nr.restore(np.ones((9, 9)), KERNEL, noise="gaussian", psf_error=0.2)
