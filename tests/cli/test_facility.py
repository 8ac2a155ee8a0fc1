"""A saved microscope, channels that are skipped, and a file for Fiji, from the command line."""

from pathlib import Path

import numpy as np

import napari_restore as nr
from napari_restore import io

QUICK = "--strength 0.1 --max-iterations 2"
SIZES = {"Y": 0.08, "X": 0.08}


def named(*names):
    return {"voxel_size": SIZES, "channels": tuple(map(io.Channel, names))}


def test_a_saved_microscope_takes_a_batch_to_fiji(cli, save, load, monkeypatch):
    monkeypatch.setenv("NAPARI_RESTORE_MICROSCOPES", "saved")
    cli("psf --kernel gaussian --size 5 --sigma 1 --spacing 0.08,0.08 -o bead.tif")
    optics = "--na 1.4 --immersion-index 1.518 --modality widefield --wavelength-nm 450,520,none"
    cli(f"microscope Room2 --channels DAPI,GFP,Mirror {optics} --skip mirror")
    cli("microscope --channels DAPI,GFP,Mirror --skip 2 --psf bead.tif -o measured.json")
    assert [bool(c.psf) for c in nr.Microscope.load("measured.json").channels] == [1, 1, 0]
    assert cli("microscope").startswith("Room2\n")

    raw = save("in/a.tif", (3, 24, 26), "CYX", **named("Mirror", "GFP", "DAPI"))
    save("in/b.tif", (3, 24, 26), "CYX", **named("DAPI", "GFP", "Mirror"), na=0.95)
    command = f"run in -o out --microscope Room2 --format imagej {QUICK}"
    printed = cli(command, 1)
    assert all(words in printed for words in ("NA 1.4", "NA 0.95", "--force-microscope"))
    image, recipe = load("out/a_restored.tif")
    assert [np.array_equal(*pair) for pair in zip(image, raw, strict=True)] == [True, False, False]
    assert [psf and psf.optics.wavelength_nm for psf in recipe.psf] == [None, 520, 450]

    assert "1 written, 1 done already" in cli(f"{command} --resume --force-microscope")
    (forced,) = io.read("out/b_restored.tif")
    assert "microscope_forced" in {note.code for note in forced.result_notes}
    assert forced.na == 1.4
    cli("microscope Room2 --like in/a.tif --na 1.3 --overwrite")
    assert "other settings" in cli(f"{command} --resume", 2)


def test_transmitted_light_is_left_alone_unless_it_is_asked_for(cli, save, load):
    raw = save("a.tif", (2, 24, 26), "CYX", **named("GFP", "DIC"))
    assert "--skip none" in cli(f"run a.tif -o default.tif {QUICK}")
    cli(f"run a.tif -o none.tif --skip none {QUICK}")
    cli(f"run a.tif -o named.tif --skip gfp {QUICK}")
    for name, expected in ("default", [0, 1]), ("none", [0, 0]), ("named", [1, 0]):
        assert (load(f"{name}.tif")[0] == raw).all(axis=(1, 2)).tolist() == expected
    assert "named GFP, DIC" in cli("run a.tif -o x.tif --skip RFP", 1)


def test_impulses_in_a_file_are_pointed_out(cli, save):
    pixels = save("plain.tif")
    pixels[1::5, 2::5] = 1000
    io.write(Path("salted.tif"), io.Series(pixels, "YX"))
    for name, advised in ("plain", False), ("salted", True):
        printed = cli(f"run {name}.tif -o out --noise gaussian {QUICK}")
        assert ("--noise impulse" in printed) is advised
