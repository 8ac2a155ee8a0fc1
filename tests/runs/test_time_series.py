"""The prior along time."""

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from reference import blur_matrix, differences, hessian_matrices
from scipy import ndimage

import napari_restore as nr
from benchmarks.scenes import snr
from benchmarks.time_series import make_series

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled", "ignore:The residuals")

CAMERA = nr.Poisson(1, 0, 0, 1, hot_pixels=False)
FIXED = {"noise": CAMERA, "strength": 0.03, "saturation": None}
KERNEL = nr.psf.gaussian(7, 1.2)


def film(*shape, seed=0):
    random = np.random.default_rng(seed)
    still = ndimage.gaussian_filter(random.random(shape[1:]) ** 8, 1.5)
    return random.poisson(1 + 40 * still / still.max(), shape).astype(np.float32)


def test_the_result_minimises_a_hessian_that_runs_along_time():
    counts, kernel = film(4, 6, 7).astype(float), np.asarray(nr.psf.gaussian(3, 1.0))
    unknown = cp.Variable(counts.size, nonneg=True)
    curvatures = hessian_matrices(*differences(counts.shape, (0.7, 1, 1), periodic=False))
    predicted = blur_matrix(kernel[None], counts.shape, "reflect") @ unknown + 1
    prior = cp.sum(cp.norm(cp.vstack([matrix @ unknown for matrix in curvatures]), axis=0))
    misfit = cp.sum(predicted) - counts.ravel() @ cp.log(predicted)
    cp.Problem(cp.Minimize(misfit + 0.03 * prior)).solve(cp.CLARABEL)
    exact = {"prior": "hessian", "boundary": "reflect", "tolerance": 1e-7, "max_iterations": 3000}
    result = nr.restore(counts, kernel, axes="TYX", temporal=0.7, **FIXED, **exact)
    np.testing.assert_allclose(result.image.ravel(), unknown.value + 1, atol=0.1)


def test_a_slow_film_gains_and_its_recipe_repeats_it():
    truth, counts, psf = make_series("threads", 0.15, seed=3, frames=12, side=48)
    apart, joined = (nr.restore(counts, psf, axes="TYX", temporal=on) for on in (False, True))
    assert snr(joined.image, truth) > snr(apart.image, truth) + 2
    assert joined.recipe.temporal > 0.5
    again = nr.Recipe.from_json(joined.recipe.to_json()).apply(counts)
    np.testing.assert_array_equal(again.image, joined.image)


def test_frames_with_nothing_in_common_are_taken_one_by_one():
    _, counts, psf = make_series("threads", 8, seed=3, frames=6, side=64, peak=300)
    settings = {"axes": "TYX", "prior": nr.Hessian(adaptive=True)}
    with pytest.warns(UserWarning, match="one by one"):
        result = nr.restore(counts, psf, temporal=True, **settings)
    np.testing.assert_array_equal(result.image, nr.restore(counts, psf, **settings).image)


def test_a_flash_stays_in_its_frame_and_a_blank_frame_stays_blank():
    counts, settings = film(9, 32, 32), {"axes": "TYX", "temporal": 2.0} | FIXED
    counts[7], lit = 0, counts.copy()
    lit[7] = 0
    added = np.random.default_rng(1).poisson(900 * np.pad(np.asarray(KERNEL), (12, 13)))
    lit[3] += added
    before, after = (nr.restore(each, KERNEL, **settings).image for each in (counts, lit))
    shares = (after - before).sum(axis=(1, 2)) / added.sum()
    assert shares[3] > 0.8
    assert np.abs(np.delete(shares, 3)).max() < 0.1
    assert not after[7].any()


def test_windows_are_the_same_lazily_in_any_order_of_axes_and_by_channel():
    counts = np.stack([film(23, 20, 24, seed=seed) for seed in (0, 1)])
    settings = {"temporal": [1.0, 0.0], "max_iterations": 10} | FIXED
    whole = nr.restore(counts, KERNEL, axes="CTYX", **settings).image
    lazy = nr.restore(da.from_array(counts.transpose(2, 3, 1, 0)), KERNEL, axes="YXTC", **settings)
    assert lazy.image.chunks[2] == (10, 10, 3)
    np.testing.assert_allclose(lazy.image.compute().transpose(3, 2, 0, 1), whole, atol=0.3)
    alone = nr.restore(counts[1], KERNEL, axes="TYX", **settings | {"temporal": False})
    np.testing.assert_array_equal(whole[1], alone.image)


@pytest.mark.parametrize("kind", [nr.psf.widefield, nr.psf.confocal])
@pytest.mark.parametrize("spherical", [0, (0, 0.4)])
def test_a_still_series_of_stacks_gives_what_one_stack_does(kind, spherical):
    spacing = (0.5, 0.15, 0.15)
    optics = {"na": 0.8, "wavelength_nm": 520, "immersion_index": 1.33, "spacing": spacing}
    psf, truth = kind(**optics, spherical=spherical), np.pad(np.full((2, 5, 5), 300.0), 4)
    stack = nr.degrade(truth, psf, spacing=spacing) + 1
    settings = FIXED | {"spacing": spacing, "strength": 0.003}
    alone = nr.restore(stack, psf, **settings).image
    joined = nr.restore(np.stack([stack] * 3), psf, axes="TZYX", temporal=1.0, **settings).image
    assert np.abs(alone - stack).max() > 0.3 * alone.max()
    # In so small a widefield stack, nothing tells which plane an even glow belongs to.
    errors = joined - alone
    assert np.abs(errors - errors.mean((2, 3), keepdims=True)).max() < 0.05 * alone.max()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"axes": "ZYX", "temporal": True}, "no T"),
        ({"axes": "TYX", "temporal": -1}, "temporal"),
    ],
)
def test_what_cannot_be_joined_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        nr.restore(film(3, 16, 16), **settings)
