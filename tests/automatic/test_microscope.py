"""Aberrations and unsteady planes, from a microscope that shares no code with ours."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from benchmarks.microscope import Microscope
from benchmarks.scenes import aberrated, make_scene, snr

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")

SHAPE = (16, 48, 48)


def scene(specimen, kind, peak=600, seed=1, shape=SHAPE, shake=0, flicker=0, **faults):
    scope = Microscope(kind, (0.3, 0.11, 0.11), na=1.1, **faults)
    return make_scene(specimen, scope, peak, seed, shape, shake=shake, flicker=flicker)


def restored(recorded, psf=None, **settings):
    settings = {"noise": nr.Poisson(1, 0, 0), "spacing": recorded.spacing} | settings
    return nr.restore(recorded.counts, psf or recorded.psf(), **settings)


def test_the_fit_finds_the_aperture_and_spherical_aberration():
    recorded = scene("threads", "widefield", aperture=0.9, spherical=(0.5, 0.5))
    with pytest.warns(UserWarning, match="effective aperture .* spherical aberration"):
        fitted = nr.refine_psf(recorded.counts, recorded.psf(), spacing=recorded.spacing)
    assert fitted.optics.effective_na == pytest.approx(0.99, abs=0.04)
    assert np.mean(fitted.optics.spherical) == pytest.approx(0.5, abs=0.15)
    before, after = (restored(recorded, psf, strength=5e-4) for psf in (None, fitted))
    assert snr(after.image, recorded.truth) > snr(before.image, recorded.truth) + 2
    text = after.recipe.to_json()
    assert len(text) < 3000
    assert nr.Recipe.from_json(text).psf.optics == fitted.optics


@pytest.mark.parametrize(
    "fault", [{"spherical": (-0.5, -0.5)}, {"coma": (0.3, -0.2), "astigmatism": (0.0, 0.35)}]
)
def test_the_fit_finds_a_confocal_s_aberrations(fault):
    recorded = scene("threads", "confocal", 1500, **fault)
    with pytest.warns(UserWarning, match="fitted to the image"):
        found = nr.refine_psf(recorded.counts, recorded.psf(), spacing=recorded.spacing).optics
    for name in ("spherical", "coma", "astigmatism"):
        assert np.abs(np.subtract(getattr(found, name), fault.get(name, 0))).max() < 0.15


@pytest.mark.parametrize(("specimen", "aperture"), [("threads", 0.87), ("spots", 0.9)])
def test_the_fit_finds_a_confocal_s_aperture(specimen, aperture):
    recorded = scene(specimen, "confocal", 1000, shape=(24, 64, 64), aperture=aperture)
    with pytest.warns(UserWarning, match="effective aperture"):
        fitted = nr.refine_psf(recorded.counts, recorded.psf(), spacing=recorded.spacing)
    assert fitted.optics.effective_na == pytest.approx(1.1 * aperture, rel=0.035)


@pytest.mark.parametrize("sigmas", [(0.5, 1.4, 1.4), (30, 1, 1)], ids=["round", "upright"])
def test_a_soft_or_upright_specimen_does_not_pass_for_a_small_aperture(sigmas):
    scope, random = Microscope("confocal", (0.3, 0.11, 0.11), na=1.1), np.random.default_rng(0)
    truth = ndimage.gaussian_filter(1.0 * (random.random((24, 64, 64)) < 0.0005), sigmas)
    light = scope.record(truth)
    image, psf = random.poisson(1000 * light / light.max() + 5), nr.psf.confocal(**scope.data_sheet)
    assert nr.refine_psf(image, psf).optics.effective_na is None


def test_the_fit_does_not_overshoot_a_confocal_s_strong_aberration():
    recorded = make_scene(**aberrated(42)[13])
    with pytest.warns(UserWarning, match="fitted to the image"):
        fitted = nr.refine_psf(recorded.counts, recorded.psf(), spacing=recorded.spacing)
    assert fitted.optics.spherical == pytest.approx(recorded.microscope.spherical[0], abs=0.05)


def test_the_fit_finds_an_aberration_that_dims_a_confocal_s_deep_planes():
    recorded = scene("blobs", "confocal", 200, 2, (24, 64, 64), spherical=(0.0, -1.0))
    with pytest.warns(UserWarning, match="fitted to the image"):
        fitted = nr.refine_psf(recorded.counts, recorded.psf(), spacing=recorded.spacing)
    assert fitted.optics.spherical == pytest.approx((0, -1), abs=0.35)


@pytest.mark.parametrize("specimen", ["blobs", "noise", "zeros"])
def test_the_fit_leaves_a_sound_microscope_alone(specimen):
    recorded = scene("blobs", "widefield", shape=(12, 32, 32))
    noise = np.random.default_rng(0).poisson(20, recorded.counts.shape)
    image = {"blobs": recorded.counts, "noise": noise, "zeros": 0 * noise}[specimen]
    psf = recorded.psf()
    assert nr.refine_psf(image, psf, spacing=recorded.spacing).optics == psf.optics


def test_a_cancelled_fit_changes_nothing_and_an_array_is_refused():
    recorded = scene("threads", "widefield", aperture=0.85)
    psf = recorded.psf()
    fitted = nr.refine_psf(recorded.counts, psf, callback=lambda progress: progress.fraction > 0.03)
    assert fitted.optics == psf.optics
    with pytest.raises(ValueError, match="computed from the optics"):
        nr.refine_psf(recorded.counts, np.asarray(psf))


def test_unsteady_planes_are_allowed_for():
    recorded = scene("sheets", "confocal", 2000, shape=(20, 64, 64), shake=0.6, flicker=0.04)
    with pytest.warns(UserWarning, match="residuals"):
        plain = restored(recorded, strength=3e-3, correct=None)
    with pytest.warns(UserWarning, match="allowed for"):
        steadied = restored(recorded, strength=3e-3)
    assert snr(steadied.image, recorded.truth) > snr(plain.image, recorded.truth) + 1


def test_a_slanted_thread_is_not_straightened():
    z, y, x = np.ogrid[:16, :48, :48]
    thread = 400 * np.exp(-((y - 24) ** 2 + (x - 16 - z) ** 2) / 4)
    kernel = nr.psf.gaussian((5, 7, 7), (0.8, 1.2, 1.2))
    counts = np.random.default_rng(0).poisson(ndimage.convolve(thread, np.asarray(kernel)) + 2)
    image = nr.restore(counts, kernel, strength=0.01, steady=True).image
    places = image.sum(axis=1).argmax(axis=1)
    np.testing.assert_array_equal(places[2:-2], 16 + np.arange(2, 14))


def test_channels_of_one_light_path_share_a_fit(monkeypatch):
    lens = {"na": 1.2, "immersion_index": 1.33, "spacing": (0.3, 0.1, 0.1)}
    kinds = (nr.psf.widefield, 450), (nr.psf.widefield, 600), (nr.psf.confocal, 600)
    psfs = [make(wavelength_nm=colour, **lens) for make, colour in kinds]
    light = np.pad(np.ones((4, 8, 8)), 8) * np.reshape([30, 900, 90], (3, 1, 1, 1))
    fitted = []

    def fit(optics, *_):
        fitted.append((optics.kind, optics.wavelength_nm))
        return replace(optics, spherical=0.3, coma=(0.15, 0), effective_na=1.1)

    monkeypatch.setattr("napari_restore.refine.fit_optics", fit)
    with pytest.warns(UserWarning, match="was fitted"):
        found = nr.refine_psf(np.random.default_rng(0).poisson(light + 5), psfs, axes="CZYX")
    assert fitted == [("widefield", 600), ("confocal", 600)]
    blue = found[0].optics
    assert (blue.wavelength_nm, blue.effective_na) == (450, 1.1)
    assert (blue.spherical, blue.coma) == (0.4, (0.2, 0))
