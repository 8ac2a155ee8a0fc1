"""What is chosen with nothing to tune, judged against the truth."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_restore as nr
from benchmarks.quality import strength_loss
from benchmarks.richardson_lucy import best_stopped, on_scene
from benchmarks.scenes import make_scene, psnr, snr

SMALL = (16, 40, 40)


@pytest.mark.parametrize(
    ("specimen", "microscope", "peak"),
    [("sheets", "confocal", 60), ("threads", "widefield", 300), ("spots", "confocal", 30)],
)
def test_ahead_of_the_best_richardson_lucy(specimen, microscope, peak):
    scene = make_scene(specimen, microscope, peak, seed=77, shape=SMALL)
    result = nr.restore(scene.through_camera()[0], scene.psf(), spacing=scene.spacing)
    baseline, _ = best_stopped(on_scene(scene), scene.truth, limit=300)
    assert snr(result.image, scene.truth) > baseline


@pytest.mark.parametrize(
    ("psf", "noise"),
    [
        (None, nr.Gaussian(20)),
        (nr.psf.gaussian(9, 1.5), nr.Gaussian(4)),
        (None, nr.Speckle(10)),
        (None, nr.Poisson(8, 0, 0, 0)),
        (nr.psf.box(5), nr.Impulse("salt-and-pepper", 0.4, (0, 255))),
    ],
    ids=["gaussian", "blurred", "speckle", "poisson", "impulse"],
)
def test_strength_is_near_the_best(psf, noise):
    truth = data.camera()[80:336:2, 150:406:2].clip(5, 250).astype(np.float32)
    # Seed 0, since the search must not draw the very noise that a user simulates.
    image = nr.degrade(truth, psf, noise=noise, seed=0).round()

    def restore(**settings):
        return nr.restore(image, psf, **settings)

    result = restore(noise=noise.name)
    assert psnr(result.image, truth) > psnr(image, truth) + 2
    assert strength_loss(restore, lambda restored: psnr(restored, truth), result) < 1


def test_flat_objects_get_total_variation():
    truth = np.pad(np.full((30, 20), 200.0), 20, constant_values=10)
    psf = nr.psf.gaussian(9, 1.5)
    result = nr.restore(nr.degrade(truth, psf, noise="poisson", seed=2), psf)
    assert result.prior.name == "tv"


def test_interpolated_noise_is_told_and_not_amplified():
    scene = make_scene("sheets", "confocal", 60, seed=3, shape=SMALL)
    taps = np.array([0.2, 0.6, 0.2])
    image = ndimage.convolve1d(ndimage.convolve1d(scene.counts, taps, 1), taps, 2)
    with pytest.warns(UserWarning, match="share their noise along Y, X"):
        result = nr.restore(image, scene.psf(), spacing=scene.spacing)
    assert snr(result.image, scene.truth) > snr(image, scene.truth) + 1


def spots(peak, seed=0):
    kernel = np.asarray(nr.psf.gaussian((9, 11, 11), (1.5, 1.6, 1.6)))
    truth = np.zeros((22, 56, 56))
    places = [(11, 14, 14), (10, 41, 15), (12, 15, 41), (11, 41, 41)]
    truth[tuple(np.transpose(places))] = 1, 0.6, 0.4, 0.8
    truth = ndimage.gaussian_filter(truth, 1.2)
    truth *= peak / ndimage.convolve(truth, kernel).max()
    image = nr.degrade(truth, kernel, noise=nr.Poisson(2, 100, 2, 10), seed=seed)
    return truth.astype(np.float32), image.astype(np.float32), kernel


# At 400, one exposure's noise alone moves the dimmest quarter's sum by 4% RMS.
@pytest.mark.parametrize(("peak", "exposures"), [(400, 2), (4000, 1)])
def test_light_is_kept_in_all_and_in_each_spot(peak, exposures):
    truth, _, kernel = spots(peak)
    images = [nr.restore(spots(peak, seed)[1], kernel).image for seed in range(exposures)]
    signal = np.mean(images, axis=0) - 110
    assert signal.sum() == pytest.approx(truth.sum(), rel=0.02)
    for rows in (slice(28), slice(28, None)):
        for columns in (slice(28), slice(28, None)):
            quarter = (slice(None), rows, columns)
            assert signal[quarter].sum() == pytest.approx(truth[quarter].sum(), rel=0.05)


def test_ratios_between_channels_and_frames_are_kept():
    made = [
        [spots(800 * dye * bleach, seed) for dye in (1, 3)] for seed, bleach in enumerate((1, 0.5))
    ]
    truth, image = (np.array([[each[part] for each in row] for row in made]) for part in (0, 1))
    restored = nr.restore(image, made[0][0][2], axes="TCZYX").image - 110
    np.testing.assert_allclose(restored.sum((2, 3, 4)), truth.sum((2, 3, 4)), rtol=0.02)


def quick(image, kernel, **settings):
    return nr.restore(image, kernel, strength=0.02, **settings)


def test_the_floor_is_found_in_empty_space():
    _, image, kernel = spots(400)
    noise = quick(image, kernel, max_iterations=1).noise
    assert noise.offset + noise.background == pytest.approx(110, abs=0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["texture", "sheets"])
def test_the_floor_spares_a_volume_with_no_empty_space(kind, seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((20, 48, 48)), 2)
    field /= field.std()
    truth = 5 + (100 * np.exp(-2 * field**2) if kind == "sheets" else 30 * (field - field.min()))
    kernel = nr.psf.gaussian((13, 13, 13), 2.5)
    image = nr.degrade(truth, kernel, noise="poisson", seed=seed)
    noise = quick(image, kernel, max_iterations=1).noise
    lost = (noise.offset + noise.background - truth).clip(0)
    assert lost.sum() < 0.01 * truth.sum()


def test_hot_pixels_are_masked_and_spots_are_not():
    _, image, kernel = spots(4000)
    clean = quick(image, kernel)
    assert not clean.warnings
    image[3, 5, 30] += 900
    image[:, 30, 28] += 400
    with pytest.warns(UserWarning, match="23 hot"):
        result = quick(image, kernel)
    assert np.abs(result.image - clean.image)[:, 25:35, 23:33].max() < 10


@pytest.mark.parametrize("microscope", ["confocal", "widefield"])
def test_tiles_agree_with_the_whole(microscope):
    scene = make_scene("sheets", microscope, 200, seed=5, shape=(12, 200, 64))
    settings = {"noise": nr.Poisson(1, 0, 0, scene.background), "spacing": scene.spacing}
    whole = nr.restore(scene.counts, scene.psf(), strength=0.002, **settings)
    starts = []
    tiled = whole.recipe.apply(
        scene.counts,
        memory="18MB" if microscope == "confocal" else "38MB",
        callback=lambda progress: starts.append(progress.iteration == 1),
    )
    assert sum(starts) > 1
    assert psnr(tiled.image, whole.image) > 45
    # A seam would be a row far worse than its neighbours.
    rows = np.sqrt(((tiled.image - whole.image) ** 2).mean(axis=(0, 2)))
    assert rows.max() < 0.01 * whole.image.max()


@pytest.mark.parametrize(("width", "doubted"), [(1.5, False), (3.5, True)])
def test_residuals_expose_a_wrong_psf(width, doubted):
    truth = data.camera()[100:228, 200:328] * 20.0 + 100
    image = nr.degrade(truth, nr.psf.gaussian(21, 1.5), noise="poisson", seed=1)
    recipe = nr.Recipe(nr.psf.gaussian(21, width), nr.Poisson(1, 0, 0, 0), strength=0.002)
    result = recipe.apply(image)
    assert any("residuals" in text for text in result.warnings) == doubted
    assert result._review().statistics[0].intensity_kept == pytest.approx(1, abs=0.02)
