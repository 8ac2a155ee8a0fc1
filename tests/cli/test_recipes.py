"""`--recipe` is matched to each file."""

import numpy as np
import pytest

from napari_restore import io

DYES = io.Channel("DAPI", "widefield", 450), io.Channel("Cy5", "widefield", 680)
PIXELS = np.random.default_rng(0).poisson([[[40]], [[300]]], (2, 20, 20)).astype("uint16")


def write(name, step=1, pixel=0.07, na=1.2):
    sizes = {"Y": pixel, "X": pixel}
    series = io.Series(PIXELS[::step], "CYX", sizes, {}, None, DYES[::step], na, 1.333)
    io.write(name, series)


@pytest.fixture(autouse=True)
def recipe(cli):
    write("a.tif")
    cli("run a.tif -o first.tif --strength 1/10,1/4 --gain 1,2 --max-iterations 3")


def test_channels_in_another_order_give_the_same_pixels(cli, load):
    write("b.tif", step=-1)
    cli("run b.tif -o second.tif --recipe first.tif")
    np.testing.assert_array_equal(load("second.tif")[0][::-1], load("first.tif")[0])
    assert load("second.tif")[1].strength == (0.25, 0.1)


def test_lists_beside_the_recipe_are_in_the_order_of_the_file(cli, load):
    write("b.tif", step=-1)
    cli("run b.tif -o second.tif --recipe first.tif --strength 3,4 --offset 5,6")
    recipe = load("second.tif")[1]
    assert recipe.strength == (3, 4)
    assert [(noise.gain, noise.offset) for noise in recipe.noise] == [(2, 5), (1, 6)]


def test_another_objective_is_refused_with_the_ways_on(cli, load):
    write("b.tif", na=0.95)
    said = cli("run b.tif -o out --recipe first.tif", 1)
    assert all(words in said for words in ("NA 1.2", "NA 0.95", "--force-recipe"))
    assert "all the same" in cli("run b.tif -o out --recipe first.tif --force-recipe --resume")
    cli("run b.tif -o own.tif --recipe first.tif --na 0.95")
    assert load("own.tif")[1].psf[0].optics.na == 0.95


def test_each_file_has_its_own_voxel_size(cli, load):
    write("b.tif", pixel=0.1)
    cli("run b.tif -o own.tif --recipe first.tif")
    cli("run b.tif -o told.tif --recipe first.tif --spacing 0.1,0.1")
    assert load("own.tif")[1].spacing == (0.1, 0.1)
    np.testing.assert_array_equal(load("own.tif")[0], load("told.tif")[0])


def test_corrections_hold_for_the_file_that_needed_them(cli, load):
    cli("run a.tif -o typed.tif --recipe first.tif --spacing 0.05,0.05 --na 1.1")
    cli("run a.tif -o again.tif --recipe typed.tif")
    np.testing.assert_array_equal(load("again.tif")[0], load("typed.tif")[0])
