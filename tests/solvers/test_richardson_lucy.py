"""Richardson-Lucy is the textbook method, with our boundary, tiles and recipes."""

import dask.array
import numpy as np
import pytest
from skimage.restoration import richardson_lucy

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAIN = {"noise": nr.Poisson(1, 0, 0, 0, False), "solver": "richardson-lucy", "correct": None}


def scene(shape):
    random = np.random.default_rng(0)
    kernel = random.uniform(0.2, 1, (3,) * len(shape))
    return random.poisson(random.uniform(20, 200, shape)).astype(float), kernel / kernel.sum()


@pytest.mark.parametrize(("shape", "count"), [((64, 70), 1), ((64, 70), 12), ((22, 24, 26), 4)])
def test_it_matches_scikit_image_away_from_the_edges(shape, count):
    image, kernel = scene(shape)
    result = nr.restore(image, nr.PSF(kernel, None, False, False), max_iterations=count, **PLAIN)
    inside = (slice(2 * count, -2 * count),) * len(shape)
    expected = richardson_lucy(image, kernel, count, clip=False)
    np.testing.assert_allclose(result.image[inside], expected[inside], rtol=1e-6)
    assert result.iterations == count


def test_edges_and_masked_voxels_do_not_darken_the_result():
    image = np.random.default_rng(0).poisson(10_000, (40, 40)).astype("float32")
    mask = np.zeros(image.shape, bool)
    mask[18:21, 18:21], image[18:21, 18:21] = True, 5
    result = nr.restore(image, nr.psf.gaussian(11, 1.5), mask=mask, max_iterations=10, **PLAIN)
    np.testing.assert_allclose(result.image, 10_000, rtol=0.05)


def test_tiles_and_a_stored_recipe_repeat_it_and_no_prior_is_claimed():
    image, psf = scene((150, 150))[0].astype("float32"), nr.psf.gaussian(7, 1)
    stages = set()
    result = nr.restore(image, psf, callback=lambda p: stages.add(p.stage), **PLAIN)
    assert "choosing strength" not in stages
    assert (result.iterations, result.prior, result.strength) == (50, "auto", "auto")
    assert "still_changing" not in [note.code for note in result.notes]
    assert "Richardson-Lucy [1,2]" in result.methods
    assert "no regularisation" in result.methods
    recipe = nr.Recipe.from_json(result.recipe.to_json())
    tiled = recipe.apply(dask.array.from_array(image), memory="2MB", strength=9, prior="tgv").image
    assert tiled.npartitions > 1
    np.testing.assert_allclose(tiled.compute(), result.image, atol=0.01 * image.mean())


def test_it_needs_photon_noise():
    with pytest.raises(ValueError, match="needs Poisson noise"):
        nr.restore(np.eye(8), np.ones((3, 3)), noise="gaussian", solver="richardson-lucy")
