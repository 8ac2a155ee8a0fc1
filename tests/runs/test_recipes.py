import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_restore as nr


@pytest.fixture(scope="module")
def recipe(psf):
    return nr.Recipe(
        nr.CrossChannelPSF([[psf, np.eye(3)], [nr.psf.motion(5, 30), psf]], [[0.9, 0.1], [0, 1]]),
        noise=[nr.Poisson(2, 100), nr.Poisson(1 / 3)],
        prior=nr.TGV(3, coupled=True),
        strength=np.float32(0.1),
        axes="CYX",
        spacing=np.array([0.1, 0.2]),
        saturation=[None, 4095],
        bounds=(0, np.inf),
        solver=nr.solvers.LADMM(10, extension=False),
        max_iterations=5,
    )


def test_every_setting_survives_saving_and_pickling(recipe, tmp_path):
    recipe.save(tmp_path / "réglage 1.json")
    assert nr.Recipe.load(str(tmp_path / "réglage 1.json")) == recipe
    assert pickle.loads(pickle.dumps(recipe)) == recipe
    with pytest.raises(dataclasses.FrozenInstanceError):
        recipe.strength = 1


@given(
    st.lists(st.integers(1, 5), min_size=2, max_size=3),
    st.sampled_from(["u1", ">u2", "f2", "f4", "f8", "?"]),
    st.sets(st.integers(0, 1)),
)
def test_a_psf_is_stored_exactly(shape, dtype, mirrored):
    kernel = 1 + 50 * np.random.default_rng(0).random(shape)
    for axis in mirrored:
        kernel = kernel + np.flip(kernel, axis)
    recipe = nr.Recipe([nr.PSF(kernel.astype(dtype), 0.1, centre=False), None])
    assert nr.Recipe.from_json(recipe.to_json()) == recipe


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_and_crlf_are_read(recipe, tmp_path, encoding):
    (tmp_path / "r.json").write_bytes(recipe.to_json().replace("\n", "\r\n").encode(encoding))
    assert nr.Recipe.load(tmp_path / "r.json") == recipe


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"strength"', '"strenght"', "'strenght'.*Did you mean 'strength'"),
        ('"gain"', '"gian"', "'gian'"),
        ('"ratio"', '"q"', "'q' is not a key of the prior 'tgv'"),
        ('"version": 3', '"version": 99', "version 99"),
        ('"version": 3', '"version": "1"', "version is '1', but must be a whole number"),
        ('"version": 3', '"version": 1.5', "must be a whole number"),
        ('"version": 3', '"version": null', "must be a whole number"),
        ('"tgv"', '"os.system"', "os.system"),
        ('"axes"', '"boundary"', "'boundary' is given twice"),
        ('"data": "', '"data": "AAAA', "damaged"),
        ('"float64"', '"object"', "damaged"),
        ('"max_iterations": 5', '"max_iterations": 1' + "0" * 400, "max_iterations"),
        ("}", "", "not valid JSON"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_recipe_is_refused_by_name(recipe, tmp_path, old, new, cause):
    (tmp_path / "r.json").write_text(recipe.to_json().replace(old, new, 1))
    with pytest.raises(ValueError, match=f"r.json.*{cause}"):
        nr.Recipe.load(tmp_path / "r.json")


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(len(node), 1)):
            yield from places(node[key], (*path, key))


@pytest.mark.parametrize("junk", [None, "x", -1, 1e300, [], [[1], 2], {"a": 1}], ids=repr)
def test_junk_anywhere_in_a_recipe_is_read_or_refused_cleanly(recipe, junk):
    text, refused = recipe.to_json(), 0
    for *path, last in list(places(json.loads(text)))[1:]:
        node = stored = json.loads(text)
        for key in path:
            node = node[key]
        node[last] = junk
        try:
            nr.Recipe.from_json(json.dumps(stored))
        except (ValueError, TypeError):
            refused += 1
    assert refused > 20


def test_saving_does_not_overwrite_unasked(recipe, tmp_path):
    path = tmp_path / "r.json"
    path.write_text("notes")
    with pytest.raises(FileExistsError, match="overwrite"):
        recipe.save(path)
    assert path.read_text() == "notes"
    recipe.save(path, overwrite=True)
    assert (list(tmp_path.iterdir()), nr.Recipe.load(path)) == ([path], recipe)


def test_arguments_of_apply_win_over_the_recipe(counts, psf, quick):
    recipe = nr.restore(counts(12, 13), psf, **quick).recipe
    expected = nr.restore(counts(12, 13), psf, **quick | {"strength": 0.5}).image
    np.testing.assert_array_equal(recipe.apply(counts(12, 13), strength=0.5).image, expected)
    with pytest.raises(TypeError, match="'strenght' is not an argument of restore"):
        recipe.apply(counts(12, 13), strenght=0.5)


def test_a_recipe_says_that_it_lacks_its_mask(counts, psf, quick):
    recipe = nr.restore(counts(12, 13), psf, mask=np.eye(12, 13), **quick).recipe
    with pytest.warns(UserWarning, match="made with a mask"):
        recipe.apply(counts(12, 13))


def _with_psf(**changes):
    stored = json.loads(nr.Recipe(nr.psf.gaussian(5, 1.0)).to_json())
    return stored | {"psf": stored["psf"] | changes}


_OPTICS = {"kind": "widefield", "na": 1, "wavelength_nm": 500, "immersion_index": 1.3}


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (_with_psf(shape=[16384, 16384]), "limit"),
        (_with_psf(shape=[2] * 20), "limit"),
        (_with_psf(shape=[-5, -5]), "damaged"),
        (_with_psf(mirrored=[0, 1] * 2000), "damaged"),
        (_with_psf(mirrored=[7]), "damaged"),
        (_with_psf() | {"psf": [_with_psf(shape=[8000, 8000])["psf"]] * 3}, "limit"),
        (
            _with_psf() | {"psf": {"optics": _OPTICS | {"spacing": [1, 1], "shape": [10**5] * 2}}},
            "limit",
        ),
        (
            _with_psf()
            | {"psf": [{"optics": _OPTICS | {"spacing": [n, n]}} for n in range(1, 300)]},
            "limit",
        ),
        (_with_psf() | {"psf": json.loads("[" * 50 + "]" * 50)}, "nested"),
        (_with_psf() | {"strength": [1] * 300_000}, "values"),
    ],
    ids=range(10),
)
def test_a_recipe_beyond_the_limits_is_refused_before_anything_is_built(stored, cause):
    with pytest.raises(ValueError, match=cause):
        nr.Recipe.from_json(json.dumps(stored))


def test_brackets_in_text_are_no_nesting():
    stored = _with_psf() | {"written_by": '\\"' + "[{" * 100}
    assert nr.Recipe.from_json(json.dumps(stored)).psf == nr.psf.gaussian(5, 1.0)
