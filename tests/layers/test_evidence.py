from dataclasses import replace

import numpy as np
import pytest
from napari.layers import Image

import napari_restore as nr
from napari_restore import io
from napari_restore.layers import Restoration, Stack, worded
from napari_restore.layers._pictures import before_and_after
from napari_restore.messages import Message, listening, warn
from napari_restore.workflow.report import sort_notes
from napari_restore.workflow.request import Request

NAMES = ["DNA", "actin", "tubulin"]
LENS = {"na": 1.4, "immersion_index": 1.518}


def heard(action):
    notes = []
    with listening(notes.append):
        return action(), notes


@pytest.mark.parametrize(("pixel", "kind"), [(0.13, "remarks"), (0.6, "warnings")])
def test_undersampling_stands_once_and_is_amber_only_when_coarse(pixel, kind):
    channels = tuple(io.Channel(None, "widefield", light) for light in (460, 1000, 500))
    series = io.Series(
        np.ones((3, 4, 4)), "CYX", {"Y": pixel, "X": pixel}, channels=channels, **LENS
    )
    said = [note for note in heard(lambda: io.psfs_from_optics(series))[1] if note.channel != 1]
    notes = vars(sort_notes(said, NAMES))
    assert len(said) == 2
    [note] = notes.pop(kind)
    assert note.startswith("DNA, tubulin: ")
    assert f"{pixel / (0.46 / 4 / 1.4):.1f} / {pixel / (0.5 / 4 / 1.4):.1f} times" in note
    assert not any(notes.values())


def test_assumptions_name_their_channels_and_a_missing_blur_is_amber():
    channels = (*(io.Channel(None, "confocal", nm) for nm in (460, 520)), io.Channel())
    series = io.Series(np.ones((3, 4, 4)), "CYX", {"Y": 0.03, "X": 0.03}, channels=channels, **LENS)
    notes = sort_notes(heard(lambda: io.psfs_from_optics(series))[1], NAMES)
    assert [note.cause for note in notes.findings] == [
        "DNA, actin: For the PSF, a pinhole of 1 Airy unit was assumed."
    ]
    assert notes.warnings == ["tubulin: No blur is removed, since this channel has no wavelength."]


def test_notes_that_differ_in_numbers_are_joined_and_unknown_ones_are_warnings():
    said = [nr.Note("saturation_level", 0, level=255), *heard(lambda: warn("Something new."))[1]]
    said += [nr.Note("saturation_level", 2, level=4095)]
    joined = "DNA, tubulin: Voxels at 255 / 4095 are saturated, and are not trusted."
    assert sort_notes(said, NAMES).warnings == [joined, "Something new."]


def test_repairs_of_a_psf_are_plain_and_speak_of_no_python():
    corner = nr.PSF(np.fft.ifftshift(nr.psf.gaussian(9, 1.5)), 0.05)
    options = {"spacing": (0.1, 0.1), "noise": nr.Gaussian(1), "strength": 1, "max_iterations": 1}
    said = heard(lambda: nr.restore(np.eye(12), corner, **options))[1]
    notes = sort_notes(said)
    assert (len(notes.remarks), notes.warnings) == (2, [])
    assert "PSF(" in " ".join(said)
    assert "PSF(" not in " ".join(map(worded, notes.remarks))
    assert worded(Message("They shake.", "Use {steady}.", steady=True)).endswith("the planes”.")


def test_lost_light_is_amber_and_counts_in_the_verdict():
    data = np.random.default_rng(0).poisson(np.multiply.outer([50, 500], np.ones((40, 40))))
    settings = {"noise": nr.Poisson(1, 0, 0, 0), "strength": 0.01, "prior": "tv"}
    recipe = nr.Recipe(bounds=(0, 250), **settings)
    restoration = Restoration.of(Stack.of(Image(data), "CYX"), Request(recipe, chosen=True))
    report = heard(restoration.run)[0]
    assert [(round(row.kept, 1), row.doubtful) for row in report.rows] == [(1, False), (0.5, True)]
    count = sum(note.severity == "warning" for note in report.notes)
    assert count > 1
    assert report.verdict[0].endswith(f"{count} things to check.")
    assert (report.verdict[1], replace(report, notes=[]).verdict[1]) == (True, False)


@pytest.mark.parametrize("axes", ["ZYX", "XZY", "TZCYX"])
def test_a_false_layer_shows_from_the_side(axes):
    specimen = np.zeros((12, 300, 400), np.float32)
    specimen[5:7, 250:260, 30:40] = 100
    layered = specimen.copy()
    layered[11] = 20

    def laid_out(volume):
        order = ["ZYX".index(letter) for letter in axes if letter in "ZYX"]
        return volume.transpose(order)[tuple(slice(None) if a in "ZYX" else None for a in axes)]

    spacing = [{"Z": 0.4}.get(letter, 0.1) for letter in axes if letter in "ZYX"]
    stack = Stack.of(Image(laid_out(specimen)), axes, spacing)
    above, (before, after) = before_and_after(stack, laid_out(layered))
    np.testing.assert_array_equal(above[0].pixels, above[1].pixels)
    assert above[0].pixels.max() == before.pixels[5].max() == 255
    assert before.pixels[11].max() == 0 < after.pixels[11].min()
    assert after.aspect == pytest.approx(4 * 12 / after.pixels.shape[1])
