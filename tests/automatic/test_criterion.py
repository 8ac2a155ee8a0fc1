"""The folds, the search on them, and what they make of a model that does not fit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_restore as nr
from benchmarks.scenes import snr
from napari_restore.estimate.cross_validation import CrossValidation, Score
from napari_restore.estimate.folds import Crop, hold_out
from napari_restore.progress import Monitor
from napari_restore.run import Restorer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def crop_of(shape):
    data = np.random.default_rng(0).poisson(20, shape).astype(np.float32)
    recipe = nr.Recipe(None, nr.Gaussian(1), nr.TV(), 1.0, axes="ZYX"[-len(shape) :])
    return Crop(data[None], Restorer(data, recipe, device="cpu").job.models[0])


@pytest.mark.parametrize("shape", [(12, 7), (5, 11, 4)])
def test_five_folds_test_each_row_once_and_whole(shape):
    folds = [hold_out(crop_of(shape), turn=turn)[0] for turn in range(5)]
    tested = np.isfinite([fold.test for fold in folds])
    assert (tested.sum(axis=0) == 1).all()
    assert (tested.all(axis=-1) == tested.any(axis=-1)).all()
    assert (tested == np.isnan([fold.train for fold in folds])).all()


@pytest.mark.parametrize("axis", [0, 1])
def test_no_fitted_voxel_shares_noise_with_a_tested_one(axis):
    (fold,) = hold_out(crop_of((9, 30, 4)), [axis])
    beside = ndimage.maximum_filter1d(np.isfinite(fold.test), 3, axis + 1)
    assert beside.any()
    assert np.isnan(fold.train[beside]).all()


@given(st.floats(-3.4, 3.4))
def test_the_search_finds_the_least_of_a_parabola(least):
    trials = CrossValidation([], Monitor(), 1)
    trials.scores = lambda places: [Score(np.full(9, (n - least) ** 2), None) for n in places]
    assert trials.search(lambda place: place, -5, 5).place == pytest.approx(least)
    assert trials.search(lambda place: place, -5, 0).place == pytest.approx(
        least if least < -0.5 else 0, abs=0.5
    )


@pytest.mark.parametrize("shared", [0.0, 0.03])
def test_overdispersion_is_the_design_effect(shared):
    trials = CrossValidation(hold_out(crop_of((40, 160, 160))), Monitor(), 1)
    random, clusters = np.random.default_rng(0), trials.clusters
    errors = random.normal(size=clusters.size) + random.normal(0, shared**0.5, 1000)[clusters]
    # Kish's formula, for 205 voxels in a cluster, and the share of the rows that is fitted.
    expected = max(0.8 * (1 + 204 * shared / (1 + shared)), 1)
    assert trials.overdispersion(Score(None, errors)) == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_scanner_s_line_noise_is_not_drawn_as_ripples(seed):
    random, psf = np.random.default_rng(seed), nr.psf.gaussian(31, 4)
    truth = 400 * (ndimage.gaussian_filter(random.normal(size=(160, 160)), 12) > 0)
    # Each line's brightness wanders along it, so no gain for the whole line can undo that.
    wander = 1 + 0.4 * ndimage.gaussian_filter1d(random.normal(size=truth.shape), 15)
    light = ndimage.gaussian_filter(truth + 10.0, 4)
    steady, wandering = (nr.restore(random.poisson(light * each), psf) for each in (1, wander))
    assert wandering.strength > steady.strength
    assert snr(wandering.image, truth) > snr(light, truth)
