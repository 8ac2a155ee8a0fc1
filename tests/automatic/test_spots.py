"""Spots are found and sized, and nothing else is taken for them."""

import numpy as np
import pytest
from scipy import ndimage, signal

import napari_restore as nr
from benchmarks.microscope import Microscope
from benchmarks.richardson_lucy import best_stopped, on_scene
from benchmarks.scenes import make_scene, snr, spots

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")

SHAPE = (16, 48, 48)


def points(shape, sigmas, light, share=0.002):
    return ndimage.gaussian_filter(light * (np.random.default_rng(0).random(shape) < share), sigmas)


@pytest.mark.parametrize(("axial", "lateral"), [(0.3, 0.4), (0.45, 0.9)])
@pytest.mark.parametrize("body", [0, 300])
def test_the_spectrum_gives_the_size_of_spots(axial, lateral, body):
    shape, kernel = (32, 80, 80), np.asarray(nr.psf.gaussian((7, 9, 9), (0.7, 1, 1)))
    spectrum = np.fft.fftn(points(shape, 0, 8000.0, 0.0005))
    truth = np.fft.ifftn(
        ndimage.fourier_gaussian(spectrum, np.sqrt([axial, lateral, lateral]))
    ).real
    truth += body * ndimage.gaussian_filter(1.0 * (np.indices(shape)[1] > 40), 4)
    counts = np.random.default_rng(1).poisson(ndimage.convolve(truth, kernel).clip(0) + 5)
    prior = nr.estimate(counts, kernel, prior=nr.Sparse(thin=False), strength=0.01).prior
    # A grain is twice a variance, and takes nine tenths of it.
    found = prior.axial_grain / 1.8, prior.grain / 1.8
    assert found == pytest.approx((axial, lateral), abs=0.15)


def test_spots_that_go_on_beyond_a_stack_s_faces_keep_their_height():
    point = np.pad(np.ones((1, 1, 1)), 7)
    kernel, light = ndimage.gaussian_filter(point, (1.8, 1.2, 1.2)), points((44, 64, 64), 0.7, 2e4)
    counts = np.random.default_rng(1).poisson(signal.fftconvolve(light, kernel, "same")[8:-8] + 3)
    prior = nr.estimate(counts, kernel, prior="sparse", strength=0.01).prior
    assert prior.axial_grain == pytest.approx(2 * 0.7**2, abs=0.25)


@pytest.mark.parametrize("strength", ["auto", 0.01])
def test_sparse_by_name_is_sized_and_a_given_size_is_kept(strength):
    kernel = nr.psf.gaussian(11, 1.3)
    small, large = (
        np.random.default_rng(1).poisson(ndimage.convolve(truth, np.asarray(kernel)) + 5)
        for truth in (points((128, 128), sigma, 9000.0) for sigma in (0.5, 1.2))
    )
    grains = [
        nr.estimate(x, kernel, prior="sparse", strength=strength).prior for x in (small, large)
    ]
    assert grains[0].grain < 0.6 < 1.7 < grains[1].grain < 2 * 1.2**2
    given = nr.estimate(large, kernel, prior=nr.Sparse(grain=0.2), strength=strength).prior
    assert (given.grain, given.is_resolved) == (0.2, True)


@pytest.mark.parametrize("image", [np.zeros((20, 20)), np.ones((3, 2)), np.eye(5)])
@pytest.mark.parametrize("psf", [None, np.ones((1, 1))])
def test_sparse_takes_an_image_with_nothing_to_measure(image, psf):
    result = nr.restore(image, psf, prior="sparse")
    assert result.prior.is_resolved
    assert np.isfinite(result.image).all()


@pytest.mark.parametrize(
    ("specimen", "peak", "seed", "is_sparse"),
    [
        ("speckled", 60, 4, True),
        ("speckled", 30, 6, True),
        # These spots are large and soft, and `Sparse` scores 1 dB less on them.
        ("speckled", 60, 3, False),
        ("threads", 60, 3, False),
        ("threads", 60, 5, False),
        ("sheets", 60, 3, False),
    ],
)
def test_spots_on_a_body_are_found_and_threads_and_sheets_stay_whole(
    specimen, peak, seed, is_sparse
):
    scope = Microscope("confocal", (0.3, 0.1, 0.1))
    scene = make_scene(specimen, scope, peak, seed, (20, 64, 64))
    recipe = nr.estimate(scene.through_camera()[0], scene.psf(), spacing=scene.spacing)
    assert isinstance(recipe.prior, nr.Sparse) == is_sparse


def test_a_widefield_s_points_are_not_drawn_tall():
    scene = make_scene(**spots(50)[14])
    image, settings = scene.through_camera()[0], {"prior": "sparse", "strength": 0.01}
    assert (
        nr.estimate(image, scene.psf(), spacing=scene.spacing, **settings).prior.axial_grain < 0.1
    )


def test_the_background_under_dim_spots_is_found():
    random, shape = np.random.default_rng(2), (24, 80, 80)
    image = 100 + random.normal(random.poisson(points(shape, 1, 90.0, 0.0004) + 1), 1.5)
    noise = nr.estimate(image, nr.psf.gaussian((7, 7, 7), 0.8), strength=0.1).noise
    assert noise.offset + noise.background == pytest.approx(101, abs=0.15)


def test_dim_spots_get_the_sparse_prior():
    random, kernel = np.random.default_rng(0), nr.psf.gaussian(13, 1.8)
    truth = ndimage.gaussian_filter(500.0 * (random.random((160, 160)) < 0.002), 0.5)
    counts = random.poisson(ndimage.convolve(truth, np.asarray(kernel)) + 1)
    result = nr.restore(counts, kernel)
    assert isinstance(result.prior, nr.Sparse)
    smooth = nr.restore(counts, kernel, prior=nr.Hessian(adaptive=True, grain=0.55))
    assert snr(result.image, truth) > snr(smooth.image, truth) + 1


def test_bright_points_come_out_better_than_under_richardson_lucy():
    scene = make_scene(**spots(51)[17])
    result = nr.restore(scene.through_camera()[0], scene.psf(), spacing=scene.spacing)
    assert snr(result.image, scene.truth) > best_stopped(on_scene(scene), scene.truth)[0] + 1


def test_dim_points_gather_their_light_better_than_under_richardson_lucy():
    scene = make_scene("points", Microscope("confocal", (0.25, 0.09, 0.09)), 25, 3, SHAPE)
    result = nr.restore(scene.through_camera()[0], scene.psf(), spacing=scene.spacing)
    assert snr(result.image, scene.truth) > best_stopped(on_scene(scene), scene.truth)[0] + 1


def test_a_lone_sharp_body_is_not_taken_for_large_spots():
    truth = np.zeros((64, 64))
    truth[30:35, 30:34] = 4000
    kernel = nr.psf.gaussian(11, 1.3)
    counts = np.random.default_rng(0).poisson(ndimage.convolve(truth, np.asarray(kernel)) + 50)
    assert nr.estimate(counts, kernel).prior.grain <= 1


@pytest.mark.parametrize("prior", ["auto", nr.Sparse(grain=1.4)])
def test_bright_spots_keep_their_light(prior):
    random = np.random.default_rng(2)
    places = np.stack(np.meshgrid([4, 11], [12, 24, 36], [12, 24, 36]), -1).reshape(-1, 3)
    truth, scope = np.zeros(SHAPE), Microscope("confocal", (0.3, 0.09, 0.09))
    truth[tuple(places.T)] = random.uniform(6000, 12000, len(places))
    truth = ndimage.gaussian_filter(truth, (0.55, 1, 1))
    light = scope.record(np.pad(truth, [(0, 0), (0, 80), (0, 80)]))[:, :48, :48]
    counts = random.poisson(light / scope.kernel((35, 67, 67)).sum() + 3)
    result = nr.restore(
        counts, nr.psf.confocal(**scope.data_sheet), prior=prior, spacing=scope.spacing
    )
    signal = result.image - 3
    for z, y, x in places:
        box = np.s_[z - 3 : z + 4, y - 6 : y + 6, x - 6 : x + 6]
        assert signal[box].sum() == pytest.approx(truth[box].sum(), rel=0.05)


def test_the_automatic_prior_leaves_a_thread_whole():
    y, x = np.ogrid[:96, :96]
    thread, kernel = 150 * np.exp(-((y - 48) ** 2) / 1.5) + 0 * x, nr.psf.gaussian(11, 1.5)
    counts = np.random.default_rng(0).poisson(ndimage.convolve(thread, np.asarray(kernel)) + 1)
    along = nr.restore(counts, kernel).image[45:52, 5:-5].sum(axis=0)
    assert along.std() < 0.1 * along.mean()
