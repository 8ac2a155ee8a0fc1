"""The paragraph for a paper says what the run did."""

import re

import dask.array
import numpy as np
import pytest

import napari_restore as nr
from napari_restore._parameters import Estimated
from napari_restore.recipe.methods import methods

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
IMAGE = np.random.default_rng(0).poisson(50, (2, 20, 20)).astype("float32")


def test_it_has_the_optics_the_values_and_the_papers():
    lens = {"na": 1.2, "immersion_index": 1.33, "spacing": (0.07, 0.07)}
    psfs = [
        nr.psf.confocal(**lens, wavelength_nm=520, pinhole_au=0.8, coma=(0.3, 0.4)),
        nr.psf.gaussian(5, 1),
    ]
    settings = {"noise": nr.Poisson(2.5, 10), "prior": nr.Hybrid(0.7), "strength": [0.02, 0.05]}
    text = nr.restore(IMAGE, psfs, axes="CYX", max_iterations=3, **settings).methods
    for words in (
        f"deconvolved with napari-restore {nr.__version__}",
        "computed for a confocal microscope [2] (C0) and supplied by the user (C1)",
        "assumed NA 1.2/-, immersion index 1.33/-, emission 520/- nm, pinhole 0.8/- AU",
        "coma 0.5/-",
        "each frame's background estimated from the image",
        "gain 2.5 counts/photon and offset 10 set beforehand",
        "hybrid TV-Hessian [3], at strength 0.02/0.05 (set beforehand)",
        "stopped after 3 iterations",
        "[1] Wu, Zhang and Tai (2011)",
        "[2] Gibson and Lanni (1992)",
        "[3] Shi, Pang and Yang (2012)",
    ):
        assert words in text
    assert "\n" not in text


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "speckle"])
def test_it_claims_nothing_that_was_not_done(noise):
    text = nr.restore(dask.array.from_array(IMAGE[0]), noise=noise, strength=1).methods
    assert "denoised" in text
    assert not any(word in text for word in ("point spread", "Gibson", "converged", "auto", "None"))
    assert "cancelled" in nr.restore(IMAGE[0], strength=1, callback=lambda _: True).methods


def test_four_channels_that_differ_in_everything_take_150_words():
    lens = {"na": 1.4, "immersion_index": 1.515, "spacing": (0.2, 0.07, 0.07), "depth_um": (1, 9)}
    fit = {"effective_na": 1.3, "coma": (0.1, 0.2), "astigmatism": (0.1, 0)}
    psfs = [
        nr.psf.confocal(
            **lens, **fit, wavelength_nm=n, excitation_nm=n - 30, spherical=(0, n / 999)
        )
        for n in (450, 520, 600, 680)
    ]
    noises = [nr.Poisson(1 + n, 100 + n, 2 + n, Estimated(n)) for n in range(4)]
    priors = [nr.Hessian(grain=0.55, thin=True), nr.Sparse()] * 2
    recipe = nr.Recipe(
        psfs, noises, priors, [1, 2, 3, 4], "CZYX", lens["spacing"], 4095, psf_error=0.15
    )
    units, faults = ["counts per µm of depth"] * 4, ["row_offsets", "row_gains", "bleaching"]
    text, papers = methods(recipe, nr.Recipe(), 90, "converged", units, faults).split("References:")
    assert len(text.split()) <= 150
    assert "grain" not in text
    assert "gain 1/2/3/4 counts/photon" in text
    assert "set beforehand" not in text
    assert len(re.findall(r"\(\d{4}\)", papers)) == papers.count("[") == 3
