"""A camera whose pixels differ: its calibration, its file, and its place in the likelihood."""

import json

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import blur_matrix, differences
from scipy import ndimage, optimize

import napari_restore as nr
from benchmarks.detector import noisy_camera, through
from napari_restore.terms.fidelities import KullbackLeibler

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHAPE = (48, 56)
CAMERA = noisy_camera(SHAPE, np.random.default_rng(0))
PSF = nr.psf.gaussian(9, 1.3)
QUICK = {"strength": 0.05, "max_iterations": 60}
Y, X = np.indices(SHAPE)
LIGHTING = np.exp(-(((Y - 10) / 70) ** 2) - ((X - 30) / 60) ** 2)
PHOTONS = 2 + 25 * np.exp(-((X - Y) ** 2) / 30)


def frames(levels, seed=1):
    return through(CAMERA, np.multiply.outer(levels, LIGHTING), np.random.default_rng(seed))


DARKS, IMAGE = frames(np.zeros(200), 2), through(CAMERA, PHOTONS, np.random.default_rng(3))


@pytest.mark.parametrize(
    "flats",
    [
        frames(np.full(60, 800)),
        frames(800 * np.random.default_rng(4).normal(1, 0.1, 60)),
        [frames(np.full(n, level), n) for n, level in ((20, 50), (25, 400), (30, 1500))],
        frames(np.repeat([100, 500, 1500], 20)).reshape(3, 20, *SHAPE),
        da.from_array(frames(np.linspace(0, 3000, 100)).clip(max=4095).astype("u2")),
    ],
    ids=["one level", "flicker", "a list", "four axes", "a ramp into saturation"],
)
def test_calibration_finds_the_maps(flats):
    found = nr.calibrate_camera(DARKS, flats)
    np.testing.assert_allclose(found.offset, DARKS.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(found.variance, DARKS.var(axis=0, ddof=1), rtol=1e-5)
    assert np.mean(found.gain / CAMERA.gain) == pytest.approx(1, abs=0.015)
    assert np.std(found.gain / CAMERA.gain) < 0.3 * np.std(CAMERA.gain / CAMERA.gain.mean())


def test_a_pixel_that_is_dead_in_the_flats_is_filled_in():
    flats, image = frames(np.full(30, 800)), IMAGE.copy()
    flats[:, 20, 20] = image[20, 20] = CAMERA.offset[20, 20]
    camera = nr.calibrate_camera(DARKS, flats)
    assert np.argwhere(camera.gain == 0).tolist() == [[20, 20]]
    result = nr.restore(image, camera=camera, noise=nr.Poisson(hot_pixels=False), **QUICK)
    assert result.image[20, 20] == pytest.approx(100 + 2 * PHOTONS[20, 20], abs=12)


@pytest.mark.parametrize(
    ("darks", "flats", "said"),
    [
        (DARKS[0], None, "stack of many frames"),
        (DARKS[:3], None, "3 dark frames"),
        (DARKS * np.nan, None, "NaN"),
        (DARKS, DARKS[:, 1:], "same region"),
        (DARKS, DARKS, "lit and free of saturation"),
        (DARKS, through(CAMERA, [20 * PHOTONS] * 5, np.random.default_rng(0)), "evenly lit"),
    ],
)
def test_unfit_frames_are_refused(darks, flats, said):
    with pytest.raises(ValueError, match=said):
        nr.calibrate_camera(darks, flats)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"camera": CAMERA.crop(0, 0, 48, 55)}, r"\(48, 55\), which does not fit"),
        ({"axes": "ZX"}, "both Y and X"),
        ({"noise": nr.Poisson(gain=2)}, "its own gain"),
        ({"noise": nr.Poisson(offset=100)}, "its own offset"),
        ({"noise": "gaussian"}, "photon noise"),
    ],
)
def test_what_does_not_go_with_a_camera_is_refused(settings, said):
    with pytest.raises(ValueError, match=said):
        nr.restore(IMAGE, **{"camera": CAMERA} | settings)


def test_crop():
    part = CAMERA.crop(3, 5, 10, 20)
    np.testing.assert_array_equal(part.gain, CAMERA.gain[3:13, 5:25])
    np.testing.assert_array_equal(part.variance, CAMERA.variance[3:13, 5:25])
    for region in ((-1, 0, 5, 5), (0, 50, 5, 7), (0, 0, 0, 5)):
        with pytest.raises(ValueError, match="does not lie within"):
            CAMERA.crop(*region)


def test_the_file_holds_the_maps_exactly(tmp_path):
    path = tmp_path / "camera.json"
    CAMERA.save(path)
    assert nr.Camera.load(path) == CAMERA != nr.Camera(CAMERA.offset, CAMERA.variance)
    with pytest.raises(FileExistsError):
        CAMERA.save(path)
    stored = json.loads(path.read_text())
    for change, said in (
        ({"version": 2}, "Upgrade"),
        ({"gain": "AAAA"}, "damaged"),
        ({"format": 1}, "no camera"),
    ):
        path.write_text(json.dumps(stored | change))
        with pytest.raises(ValueError, match=said):
            nr.Camera.load(path)


@pytest.mark.parametrize("gain", [CAMERA.gain, None])
def test_a_recipe_repeats_the_run(gain):
    image = through(CAMERA, 10 * PHOTONS, np.random.default_rng(3))
    result = nr.restore(image, PSF, camera=nr.Camera(CAMERA.offset, CAMERA.variance, gain), **QUICK)
    assert result.noise.gain == pytest.approx(2, rel=0.2)
    assert "Each pixel had its own offset" in result.methods
    recipe = nr.Recipe.from_json(result.recipe.to_json())
    assert recipe == result.recipe
    np.testing.assert_array_equal(recipe.apply(image).image, result.image)


@given(st.floats(-5, 30), st.floats(0.01, 20))
def test_the_prox_has_a_shift_for_each_pixel(point, step):
    data, shifts = np.array([[-0.5, 4.0, 4.0, 20.0]]), np.array([[2.0, 0.0, 50.0, 0.3]])
    found = KullbackLeibler(data, np.ones((1, 1)), shifts).prox(np.full((1, 4), point), step)
    for value, count, shift in zip(found[0], data[0], shifts[0], strict=True):

        def slope(x, count=count, shift=shift):
            return step * (1 - (count + shift) / (x + shift)) + x - point

        assert value == pytest.approx(optimize.brentq(slope, 1e-12 - shift, 100), abs=1e-8)


@pytest.mark.parametrize("solver", ["admm", nr.solvers.ADMM(fused=False), "ladmm"])
def test_the_optimum_is_that_of_each_pixels_likelihood(solver):
    random, kernel = np.random.default_rng(0), np.outer([1, 2, 1], [1, 2, 1]) / 16
    camera = nr.Camera(*(random.uniform(*ends, (8, 9)) for ends in ((90, 110), (1, 300), (1, 3))))
    blur = blur_matrix(kernel, (8, 9), "periodic")
    counts = through(camera, (blur @ random.uniform(2, 60, 72)).reshape(8, 9), random)
    shifts = (camera.variance / camera.gain**2).ravel()
    photons, image = ((counts - camera.offset) / camera.gain).ravel(), cp.Variable(72, nonneg=True)
    slopes = cp.vstack([each @ image for each in differences((8, 9), (1, 1), True)[0]])
    misfit = cp.sum(cp.kl_div(photons + shifts, blur @ image + shifts))
    cp.Problem(cp.Minimize(misfit + 0.02 * cp.sum(cp.norm(slopes, axis=0)))).solve(cp.CLARABEL)
    settings = {"prior": "tv", "strength": 0.02, "boundary": "periodic", "correct": None}
    settings |= {"solver": solver, "max_iterations": 5000, "tolerance": 1e-7}
    noise = nr.Poisson(background=0, hot_pixels=False)
    result = nr.restore(counts, kernel, camera=camera, noise=noise, **settings)
    found = (result.image - np.median(camera.offset)) / np.median(camera.gain)
    np.testing.assert_allclose(found.ravel(), image.value, atol=0.05)


@pytest.mark.parametrize(
    ("axes", "settings"),
    [
        ("YX", {"psf": None, "prior": nr.Hessian(second_pass=1), "tolerance": 0}),
        ("YX", {"memory": "600kB"}),
        ("CYX", {"prior": nr.TV(coupled=True)}),
        ("TYX", {"temporal": 0.3}),
        ("ZYX", {"psf": nr.psf.gaussian((3, 7, 7), 1)}),
        ("TZYX", {"psf": nr.psf.gaussian((3, 7, 7), 1), "temporal": 0.3}),
    ],
)
def test_very_noisy_pixels_count_for_nothing(axes, settings):
    is_noisy = np.random.default_rng(0).random(SHAPE) < 0.05
    camera = nr.Camera(np.full(SHAPE, 100), np.where(is_noisy, 1e7, 4), 2)
    image = through(
        camera, np.broadcast_to(PHOTONS, (3, 2, *SHAPE)[-len(axes) :]), np.random.default_rng(1)
    )
    noise = nr.Poisson(background=0, hot_pixels=False)
    settings = (
        {"psf": PSF, "axes": axes, "correct": None, "noise": noise, "prior": "tv"}
        | QUICK
        | settings
    )
    start = np.broadcast_to(100 + 2 * PHOTONS, image.shape)
    weighted, masked = (
        nr.restore(image, camera=camera, mask=mask, initial=start, **settings).image
        for mask in (None, is_noisy)
    )
    assert np.std(weighted - masked) < 0.1 * np.std(masked)


def test_the_maps_lower_the_error():
    photons = 1 + 5 * np.sin(X / 4) ** 2 * np.sin(Y / 5) ** 2
    image = through(CAMERA, ndimage.gaussian_filter(photons, 1.3), np.random.default_rng(3))
    camera = nr.calibrate_camera(DARKS, frames(np.full(60, 800)))
    alike = nr.Camera(camera.offset, camera.variance.mean(), camera.gain)
    errors = [
        np.std(nr.restore(image, PSF, camera=each, prior="hessian").image - 2 * photons)
        for each in (camera, alike, None)
    ]
    assert errors[0] < 0.9 * min(errors[1:])
