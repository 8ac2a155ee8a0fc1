import dataclasses
import re

import numpy as np
import pytest
from PIL import Image

import napari_restore as nr
from napari_restore import _sample
from napari_restore.cli import main


@pytest.fixture(scope="module")
def corner():
    """A small part of one channel of the sample, to keep the runs short."""
    cell, part = _sample.make_cell(), np.s_[2:, 9:15, 30:54, 90:114]
    return dataclasses.replace(
        cell,
        image=cell.image[part],
        truth=cell.truth[part],
        psfs=(nr.PSF(cell.psfs[2][5:12, 11:22, 11:22], cell.spacing),),
        channel_names=cell.channel_names[2:],
        colormaps=cell.colormaps[2:],
    )


@pytest.fixture(autouse=True)
def headless(corner, monkeypatch, tmp_path):
    monkeypatch.setattr(_sample, "make_cell", lambda: corner)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.chdir(tmp_path)


def test_without_a_display_it_writes_a_new_picture_and_prints_the_gain(corner, tmp_path, capsys):
    taken = tmp_path / "napari-restore-demo.png"
    taken.write_text("mine")
    assert main(["demo"]) == 0
    assert taken.read_text() == "mine"
    restored = nr.restore(corner.image[0], corner.psfs[0], spacing=corner.spacing).image
    before, after = (np.mean((x - corner.truth[0]) ** 2) for x in (corner.image[0], restored))
    printed = float(re.search(r"(-?[\d.]+) dB", capsys.readouterr().out)[1])
    assert printed == pytest.approx(10 * np.log10(before / after), abs=0.06)
    picture = np.asarray(Image.open("napari-restore-demo-2.png"), float)
    left, right = picture[30:60, :72], picture[30:60, -72:]
    assert right.mean() < left.mean()


def test_save_replaces_only_its_own_picture(tmp_path, capsys):
    Image.new("L", (4, 4)).save("photo.png")
    assert main(["demo", "--save", "photo.png"]) == 2
    assert main(["demo", "--save", "photo.jpg"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Image.open("photo.png").size == (4, 4)
    assert main(["demo", "--save", "photo.png", "--overwrite"]) == 0
    assert main(["demo", "--save", "photo.png"]) == 0
    assert Image.open("photo.png").width > 100
