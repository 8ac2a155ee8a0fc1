"""Runs keep to the memory budget, and its tiles are not mostly overlap."""

import math
import re
import tracemalloc

import dask.array as da
import numpy as np
import pytest

import napari_restore as nr
from napari_restore.estimate import choose
from napari_restore.estimate.cross_validation import CrossValidation, setting
from napari_restore.estimate.folds import make_folds
from napari_restore.run import Restorer

SPACING = (0.25, 0.1, 0.1)
OPTICS = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.33, "spacing": SPACING}
NOISE = nr.Poisson(1, 0, 0, 0, hot_pixels=False)
PRIOR = nr.Hessian(adaptive=True, grain=0.55, scale=30)
KERNEL = nr.psf.gaussian((5, 5, 5), 1)


@pytest.fixture(scope="module")
def widefield():
    psf = nr.psf.widefield(**OPTICS, shape=(17, 49, 49))
    return nr.Recipe(nr.PSF(psf.array, extend=True), NOISE, PRIOR, 0.01, saturation=None)


def plan(recipe, shape, memory):
    return Restorer(da.zeros(shape), recipe, memory=memory, device="cpu").job


def overlap(job):
    """The share of the voxels that are solved and thrown away."""
    regions = (job.tilers[0].tile(task.core).region for task in job.tasks())
    return 1 - math.prod(job.source.shape) / sum(np.ptp(each, axis=1).prod() for each in regions)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_budget_that_a_refusal_recommends_is_efficient(widefield):
    shape = (40, 384, 384)
    with pytest.raises(ValueError, match="smallest tile") as refusal:
        plan(widefield, shape, "10MB")
    least, advised = map(int, re.findall(r"needs (\d+) MB.*'(\d+)MB'", str(refusal.value))[0])
    job = plan(widefield, shape, f"{advised}MB")
    assert 0 < overlap(job) < 1 / 3
    with pytest.warns(UserWarning, match=rf"mostly overlap.*roughly \d+ \w+ in.*'{advised}MB'"):
        assert overlap(plan(widefield, shape, f"{2 * least}MB")) > 1 / 2


@pytest.mark.filterwarnings("error::UserWarning")
def test_waste_that_takes_no_time_is_not_warned_of():
    recipe = nr.Recipe(nr.psf.gaussian(9, 2), NOISE, PRIOR, 0.01, saturation=None)
    assert overlap(plan(recipe, (64, 64), "500kB")) > 1 / 2


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["plain", "hybrid", "cross", "widefield", "varying"])
def test_a_solve_keeps_to_the_memory_that_is_planned(widefield, name):
    psf = {
        "cross": nr.CrossChannelPSF([[KERNEL] * 2] * 2, [[0.8, 0.2], [0.1, 0.9]]),
        "widefield": widefield.psf,
        "varying": nr.psf.confocal(**OPTICS, spherical=(0, 0.6), shape=(9, 9, 9)),
    }.get(name, KERNEL)
    prior = nr.Hybrid(adaptive=True) if name == "hybrid" else PRIOR
    recipe = nr.Recipe(psf, NOISE, prior, 0.01, axes="CZYX", max_iterations=11, tolerance=0)
    image = np.random.default_rng(0).poisson(30, (1 + (name == "cross"), 16, 80, 80)).astype("f")
    restorer = Restorer(image, recipe, device="cpu")
    restorer.restore()  # Loads the compiled code.
    planned = restorer.job.tilers[0].cost(image.shape[1:])
    assert planned / 2 < peak_of(restorer.restore) <= planned


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_choosing_takes_little_memory_and_no_budget_changes_it(widefield, monkeypatch):
    image = np.random.default_rng(0).poisson(np.indices((24, 300, 300))[1] % 16 * 9.0 + 20)
    tried = []

    def search(model, priors, crops, *others):
        tried.append(np.stack([crop.data for crop in crops]))
        CrossValidation(make_folds(crops, [])[0], others[-1], 1).scores([setting()] * 2)
        return model

    def peak(memory):
        return peak_of(lambda: nr.estimate(image, widefield.psf, noise=NOISE, memory=memory))

    monkeypatch.setattr(choose, "choose_prior", search)
    peak("9GB")
    assert peak("150MB") < 150e6
    np.testing.assert_array_equal(*tried)
