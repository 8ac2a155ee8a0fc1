import json
from dataclasses import replace

import numpy as np
import pytest

import napari_restore as nr
from napari_restore import io
from napari_restore.messages import listening
from napari_restore.workflow.request import Request

BEAD = nr.PSF(nr.psf.gaussian((5, 7, 7), 1.2).array, (0.2, 0.06, 0.06))
CHANNELS = [
    nr.MicroscopeChannel("DAPI", wavelength_nm=450),
    nr.MicroscopeChannel("GFP", wavelength_nm=520, psf=BEAD),
    nr.MicroscopeChannel("Reflection", skip=True),
]
OPTICS = {"modality": "confocal", "na": 1.4, "immersion_index": 1.518, "sample_index": 1.47}
SCOPE = nr.Microscope("Room 2, 60x/1.4", OPTICS, CHANNELS, nr.Camera(np.ones((16, 16)), 2.0))


def image(*names, **fields):
    channels = tuple(io.Channel(each) if isinstance(each, str | None) else each for each in names)
    sizes = {"Z": 0.2, "Y": 0.06, "X": 0.06}
    return io.Series(np.ones((len(names), 6, 16, 16)), "CZYX", sizes, channels=channels, **fields)


def settled(series, recipe=None, **asked):
    request, notes = Request(recipe or nr.Recipe(), refine=False, **asked), []
    with listening(notes.append):
        recipe = request.recipe_for(request.complete(series))
    return recipe, {note.code for note in notes}


def test_it_is_saved_listed_and_loaded_by_name(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_RESTORE_MICROSCOPES", str(tmp_path / "new"))
    assert nr.saved_microscopes() == {}
    path = SCOPE.save()
    assert list(nr.saved_microscopes().values()) == [path]
    assert nr.Microscope.load(path) == nr.Microscope.load(SCOPE.name) == SCOPE
    with pytest.raises(FileExistsError):
        SCOPE.save()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "no microscope"),
        ({"optics": {"NA": 1}}, "not one of the optics"),
        ({"optics": {"na": 2, "immersion_index": 1}}, "above the NA"),
        ({"channels": [{"emission": 500}]}, "not one of the keys"),
        ({"channels": [{"skip": "no"}]}, "skip cannot be"),
        ({"channels": [3]}, "damaged|Cannot read"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, change, words):
    (path := tmp_path / "scope.json").write_text(json.dumps(SCOPE.as_stored | change))
    with pytest.raises(ValueError, match=words):
        nr.Microscope.load(path)


def test_channels_are_found_by_name_in_any_order():
    recipe, codes = settled(image("gfp", "Reflection", "DAPI"), microscope=SCOPE)
    assert recipe.psf[:2] == (BEAD, None)
    optics = recipe.psf[2].optics
    assert (optics.kind, optics.wavelength_nm, optics.sample_index) == ("confocal", 450, 1.47)
    assert (recipe.skip, recipe.camera) == ((1,), SCOPE.camera)
    assert not codes & {"no_blur", "microscope_by_place"}
    assert settled(image("DAPI"), microscope=SCOPE)[0].psf.optics == optics


def test_nameless_channels_go_by_place_aloud_or_not_at_all():
    recipe, codes = settled(image(None, None, None), microscope=SCOPE)
    assert recipe.skip == (2,)
    assert "microscope_by_place" in codes
    with pytest.raises(ValueError, match="cannot be matched"):
        settled(image(None, None), microscope=SCOPE)


@pytest.mark.parametrize(
    "series",
    [
        image("DAPI", "GFP", "Reflection", na=0.95),
        image(io.Channel("DAPI", "widefield"), "GFP", "Reflection"),
        image(io.Channel("DAPI", emission_nm=670), "GFP", "Reflection"),
    ],
)
def test_a_file_that_disagrees_is_never_taken_in_silence(series):
    with pytest.raises(ValueError, match="force_microscope"):
        settled(series, microscope=SCOPE)
    recipe, codes = settled(series, microscope=SCOPE, force_microscope=True)
    assert recipe.psf[0].optics.na == 1.4
    assert "microscope_forced" in codes


def test_what_the_user_gives_wins():
    series = image("DAPI", "Reflection", na=0.95)
    recipe, _ = settled(series, microscope=SCOPE, optics={"na": 1.2}, skip=())
    assert (recipe.psf[0].optics.na, recipe.skip) == (1.2, ())


def test_maps_that_do_not_fit_are_left_out_aloud():
    cropped = replace(image("DAPI"), data=np.ones((1, 6, 8, 8)))
    for recipe, codes in (
        settled(cropped, microscope=SCOPE),
        settled(image("DAPI"), nr.Recipe(noise="gaussian"), microscope=SCOPE),
    ):
        assert recipe.camera is None
        assert "camera_unused" in codes


def test_transmitted_light_is_skipped_unless_it_is_asked_for():
    series = image("S-phase", "T-PMT-T2", io.Channel("x", "BrightField"), "transferrin", "DIC")
    recipe, codes = settled(series)
    assert recipe.skip == (1, 2, 4)
    assert "transmitted_light" in codes
    assert settled(series, skip=["dic", 0])[0].skip == (0, 4)
    assert settled(series, skip=())[0].skip == settled(series, saved=True)[0].skip == ()
    assert settled(image("DIC"))[0].skip == ()
    with pytest.raises(ValueError, match="named S-phase"):
        settled(series, skip=["GFP"])


def test_a_recipe_skips_the_same_channel_in_another_order():
    recipe, _ = settled(image("GFP", "DIC", "RFP"))
    assert nr.match_recipe(recipe, image("DIC", "RFP", "GFP")).skip == (0,)
    assert nr.match_recipe(recipe, image("GFP")).skip == ()


def test_the_fit_gets_the_camera_and_the_skipped_channels(monkeypatch):
    seen = {}
    monkeypatch.setattr(
        "napari_restore.workflow.optics.refine_psf", lambda _, psf, **rest: seen.update(rest) or psf
    )
    with listening(lambda note: None):
        Request(nr.Recipe(), microscope=SCOPE).recipe_for(image("DAPI", "Reflection"))
    assert (seen["camera"], seen["skip"]) == (SCOPE.camera, (1,))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({}, "needs a name"),
        ({"name": "\x1b[32mRoom 2"}, "control character"),
        ({"name": "Room 2", "channels": [{"name": "GFP\0"}]}, "control character"),
    ],
)
def test_a_name_is_needed_and_is_plain_text(tmp_path, change, cause):
    stored = {"format": "napari-restore microscope", "version": 1} | change
    (path := tmp_path / "scope.json").write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=cause):
        nr.Microscope.load(path)
