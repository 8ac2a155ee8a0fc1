"""A recipe meets a file by its channels, its objective and its voxel size."""

import json
from dataclasses import replace

import numpy as np
import pytest

import napari_restore as nr
from napari_restore import io
from napari_restore.io._axes import set_spacing
from napari_restore.io._series import blank
from napari_restore.workflow.optics import with_optics

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAPI, GFP, CY5 = (
    io.Channel(name, "WideField", nm) for name, nm in (("DAPI", 450), ("GFP", 520), ("Cy5", 680))
)
NAMED = [io.Channel(name) for name in ("DAPI", "GFP", "Cy5")]
BLANK = io.Channel()


def image(*channels, pixel=0.07, **fields):
    fields = {"na": 1.2, "immersion_index": 1.333, "channels": channels} | fields
    return io.Series(blank((len(channels), 8, 8)), "CYX", {"Y": pixel, "X": pixel}, **fields)


def made_on(series, **settings):
    """A recipe whose strengths count its channels from 1, after a trip through its file."""
    strengths = tuple(range(1, series.length("C") + 1))
    recipe = nr.Recipe(**{"strength": strengths, "spacing": series.spacing} | settings)
    return nr.Recipe.from_json(nr.match_recipe(recipe, series).to_json())


def computed(series, **settings):
    return made_on(series, psf=io.psfs_from_optics(series), **settings)


@pytest.mark.parametrize(
    ("saved", "found", "strengths"),
    [
        ((DAPI, GFP, CY5), (CY5, DAPI, GFP), (3, 1, 2)),
        ((DAPI, GFP, CY5), (CY5, DAPI), (3, 1)),
        ((DAPI, GFP, CY5), (GFP,), 2),
        ((DAPI, CY5), (io.Channel("far red", None, 670), io.Channel("nuclei", None, 461)), (2, 1)),
        (NAMED, (io.Channel(" cy5"), NAMED[0], NAMED[1]), (3, 1, 2)),
        ((DAPI, CY5), (BLANK, DAPI), (2, 1)),
        ((DAPI, CY5), (BLANK, BLANK), (1, 2)),
        (NAMED[:2], (io.Channel("Channel:0:0"), io.Channel("Channel:0:1")), (1, 2)),
        ((GFP, replace(GFP, name="YFP")), (replace(GFP, name="YFP"), GFP), (2, 1)),
        (
            (replace(DAPI, name="C1"), replace(CY5, name="C2")),
            (replace(CY5, name="C1"), replace(DAPI, name="C2")),
            (2, 1),
        ),
    ],
)
def test_each_channel_gets_its_own_settings(saved, found, strengths):
    assert nr.match_recipe(made_on(image(*saved)), image(*found)).strength == strengths


@pytest.mark.parametrize(
    ("saved", "found"),
    [
        ((DAPI, GFP), (DAPI, CY5)),
        ((DAPI, GFP), (DAPI, replace(CY5, name="GFP"))),
        ((DAPI, GFP), (DAPI, GFP, CY5)),
        (NAMED[:2], NAMED[1:]),
        ((DAPI, GFP), (BLANK,)),
        ((DAPI, GFP, CY5), (BLANK, BLANK, DAPI)),
        ((DAPI,), (CY5,)),
    ],
)
def test_channels_that_cannot_be_matched_are_refused(saved, found):
    recipe = made_on(image(*saved), psf=nr.psf.gaussian(5, 1))
    with pytest.raises(ValueError, match=r"The recipe's channels are DAPI.*cannot be matched"):
        nr.match_recipe(recipe, image(*found))


def test_forced_channels_keep_their_order():
    with pytest.warns(UserWarning, match="taken in this order"):
        recipe = nr.match_recipe(made_on(image(DAPI, GFP)), image(CY5, DAPI), force_recipe=True)
    assert recipe.strength == (1, 2)


def test_a_recipe_without_a_record_knows_its_psfs():
    noises = nr.Poisson(1), nr.Poisson(2)
    recipe = nr.Recipe(io.psfs_from_optics(image(DAPI, CY5)), noises)
    matched = nr.match_recipe(recipe, image(CY5, DAPI))
    assert (matched.psf, matched.noise) == (recipe.psf[::-1], noises[::-1])
    with pytest.raises(ValueError, match=r"NA 1.2"):
        nr.match_recipe(recipe, image(DAPI, CY5, na=0.95))


def test_bleed_through_follows_its_channels():
    wide, narrow = nr.psf.gaussian(5, 2), nr.psf.gaussian(5, 1)
    mixing = nr.CrossChannelPSF([[narrow, narrow], [wide, wide]], [[1, 0], [0.3, 1]])
    recipe = made_on(image(DAPI, GFP), psf=mixing)
    swapped = nr.CrossChannelPSF([[wide, wide], [narrow, narrow]], [[1, 0.3], [0, 1]])
    assert nr.match_recipe(recipe, image(GFP, DAPI)).psf == swapped
    with pytest.raises(ValueError, match="takes them all"):
        nr.match_recipe(recipe, image(GFP))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (image(GFP, na=0.95, immersion_index=1.0), r"\(NA 1.2, .*\(NA 0.95, immersion index 1,"),
        (image(GFP, immersion_index=1.405), "index 1.333.*index 1.405"),
        (image(replace(GFP, modality="confocal")), "widefield.*confocal"),
    ],
)
@pytest.mark.parametrize("psf", [io.psfs_from_optics(image(GFP)), nr.psf.gaussian(5, 1)])
def test_other_optics_are_refused_unless_forced(other, words, psf):
    recipe = made_on(image(GFP), psf=psf)
    with pytest.raises(ValueError, match=words + ".*force_recipe=True"):
        nr.match_recipe(recipe, other)
    with pytest.warns(UserWarning, match=words):
        forced = nr.match_recipe(recipe, other, force_recipe=True)
    assert nr.match_recipe(forced, other) == forced
    assert nr.match_recipe(replace(recipe, psf=None), other).psf is None


def test_a_silent_file_is_taken_on_trust_and_the_recipe_forgets_nothing():
    recipe = computed(image(DAPI, CY5))
    silent = io.Series(blank((2, 8, 8)), "CYX")
    matched = nr.match_recipe(recipe, silent)
    assert (matched, matched.acquisition) == (recipe, recipe.acquisition)
    assert [each.label for each in matched.acquisition.channels] == ["DAPI", "Cy5"]


def test_files_with_the_same_mistakes_get_the_same_corrections():
    wrong = image(replace(GFP, emission_nm=600), pixel=0.28, na=0.5)
    right = with_optics(set_spacing(wrong, (0.07, 0.07)), {"na": 1.2, "wavelength_nm": 520})
    recipe = computed(right)
    assert nr.match_recipe(recipe, wrong) == recipe
    assert recipe.spacing == (0.07, 0.07)
    assert nr.match_recipe(recipe, image(GFP, pixel=0.1)).spacing == (0.1, 0.1)


def test_every_kind_of_psf_keeps_its_width_in_micrometres():
    fine = image(GFP, DAPI, io.Channel("DIC", "BrightField"), pixel=0.08)
    psfs = io.psfs_from_optics(fine)
    psfs[1] = nr.psf.gaussian(15, 1.5)
    recipe = nr.match_recipe(made_on(fine, psf=psfs), image(*fine.channels, pixel=0.04))
    point = np.pad(np.ones((3, 1, 1)), ((0, 0), (30, 30), (30, 30)))
    blurred = nr.degrade(point, recipe.psf, axes="CYX", spacing=recipe.spacing)
    widths = [nr.PSF(each, 0.04, False, False).widths[0] for each in blurred]
    assert widths == pytest.approx([psfs[0].widths[0], 2.355 * 1.5 * 0.08, 0.04], rel=0.08)


def test_a_stack_recorded_the_other_way_gets_mirrored_psfs():
    sizes = {"Z": 0.3, "Y": 0.1, "X": 0.1}
    away = replace(image(DAPI, GFP), data=blank((2, 9, 8, 8)), axes="CZYX", voxel_size=sizes)
    deep, _ = io.psfs_from_optics(away, shape=(9, 9, 9), sample_index=1.47, depth_um=20)
    measured = np.zeros((4, 3, 3))
    measured[:, 1, 1] = 1, 2, 9, 4
    recipe = made_on(away, psf=[deep, measured])
    first, second = nr.match_recipe(recipe, replace(away, towards_coverslip=True)).psf
    assert not np.allclose(deep.array, deep.array[::-1], atol=1e-5)
    np.testing.assert_allclose(first.array, deep.array[::-1], atol=1e-6)
    assert second.array[:, 1, 1].tolist() == [0, 4, 9, 2, 1]


def test_the_voxel_size_follows_the_axes():
    stack = io.Series(blank((4, 4, 4)), "ZYX")
    recipe = nr.Recipe(axes="XYZ", spacing=(0.1, 0.15, 0.3))
    assert nr.match_recipe(recipe, stack).spacing == (0.3, 0.15, 0.1)


@pytest.mark.parametrize(
    "damage", [[], {"nA": 1}, {"na": "high"}, {"channels": 3}, {"channels": [{"label": 4}]}]
)
def test_a_damaged_record_is_refused(damage):
    stored = json.loads(nr.Recipe().to_json()) | {"acquisition": damage}
    with pytest.raises((ValueError, TypeError), match=r"acquisition|na is|label is"):
        nr.Recipe.from_json(json.dumps(stored))
