import dask.array
import numpy as np
import pytest

import napari_restore as nr
from napari_restore.run import Restorer

PSF = nr.psf.gaussian(7, 1.2)
TRUTH = np.pad(np.full((3, 14, 14), 200.0), ((0, 0), (13, 13), (13, 13)), constant_values=10)
IMAGE = nr.degrade(TRUTH, PSF, noise="poisson", axes="CYX", seed=0).astype(np.float32)
QUICK = {"axes": "CYX", "strength": 0.02, "max_iterations": 8}


def test_a_skipped_channel_is_untouched_and_has_no_say_in_the_others():
    image = IMAGE.copy()
    image[1] -= 50
    image[1, 0, 0] = np.nan
    result = nr.restore(image, PSF, skip=[1], **QUICK)
    np.testing.assert_array_equal(result.image[1], image[1])
    np.testing.assert_array_equal(result.image[::2], nr.restore(image[::2], PSF, **QUICK).image)
    assert [note for note in result.notes if note.channel == 1] == []
    assert "not counted above: C1." in result.methods


def test_the_recipe_repeats_it_and_chooses_nothing_for_that_channel():
    recipe = nr.estimate(IMAGE[:2], PSF, axes="CYX", skip=[0], prior="tv", max_iterations=5)
    recipe = nr.Recipe.from_json(recipe.to_json())
    assert (recipe.skip, recipe.strength[0], recipe.noise[0]) == ((0,), "auto", nr.Poisson())
    image = recipe.apply(IMAGE[:2]).image
    assert [np.array_equal(*pair) for pair in zip(image, IMAGE, strict=False)] == [True, False]


@pytest.mark.parametrize(
    "settings",
    [
        {"temporal": 1.0},
        {"prior": nr.TV(coupled=True)},
        {"camera": nr.Camera(np.zeros((40, 40)), 1.0, 1.0)},
        {"skip": [0, 1, 2]},
    ],
)
def test_it_is_untouched_in_a_lazy_series(settings):
    series = np.stack([IMAGE, IMAGE[::-1]])
    asked = QUICK | {"axes": "TCYX", "skip": [2]} | settings
    result = nr.restore(dask.array.from_array(series), PSF, **asked)
    image = result.image.compute()
    assert tuple(c for c in range(3) if np.array_equal(image[:, c], series[:, c])) == tuple(
        asked["skip"]
    )
    assert "recorded" in result.methods


def test_it_is_untouched_in_tiles():
    run = Restorer(IMAGE, nr.Recipe(PSF, skip=(0,), **QUICK), tile=(20, 20))
    np.testing.assert_array_equal(run.restore()[0], IMAGE[0])
    assert len(run.job.tasks()) == 12


def test_it_is_not_measured():
    result = nr.restore(IMAGE[:2], PSF, skip=[0], **QUICK)
    assert nr.measure(IMAGE[:2], (TRUTH[0] > 10) * 1, result)["channel"].tolist() == [1]
    assert np.isnan(nr.resolution(IMAGE[:2], result.recipe).light).tolist() == [True, False]


@pytest.mark.parametrize("skip", [[3], [-1], "DIC", [0.5], [True]])
def test_a_channel_that_is_not_there_is_refused(skip):
    with pytest.raises(ValueError, match="skip"):
        nr.restore(IMAGE, PSF, skip=skip, **QUICK)
