"""The window, the command line and Python make the same of one file."""

from dataclasses import replace

import numpy as np
import pytest
from napari.layers import Layer

import napari_restore as nr
from napari_restore import io
from napari_restore.cli import main
from napari_restore.layers import loaded, series_layers
from napari_restore.messages import listening


@pytest.fixture(autouse=True)
def quick_fit(monkeypatch):
    """Stand in for the search, with an answer that depends on the image that it is shown."""

    def fit(optics, chooser, source, xp, monitor):
        return replace(optics, spherical=float(source.image.mean()) / 200)

    monkeypatch.setattr("napari_restore.refine.fit_optics", fit)


@pytest.fixture
def path(tmp_path):
    """Two channels, one of them saturated. The file lacks the immersion and a pinhole."""
    lens = {"na": 1.2, "immersion_index": 1.333, "spacing": (0.25, 0.1, 0.1)}
    psf = nr.psf.confocal(**lens, wavelength_nm=520)
    spots = 2e4 * (np.random.default_rng(0).random((2, 10, 32, 32)) < 0.004) + 5
    image = nr.degrade(spots, psf, noise="poisson", axes="CZYX", seed=0).astype("uint16")
    image[1] = image[1].clip(0, 255)
    channels = (io.Channel("a", "confocal", 520, 488, 1), io.Channel("b", "confocal", 600, 560))
    sizes = dict(zip("ZYX", lens["spacing"], strict=True))
    io.write(tmp_path / "a.tif", io.Series(image, "CZYX", sizes, channels=channels, na=1.2))
    return tmp_path / "a.tif"


@pytest.mark.filterwarnings("ignore:The image is undersampled")
def test_one_file_gives_the_same_pixels_and_notes_everywhere(
    path, viewer, dock, press, finish, capsys
):
    (series,), notes = io.read(path), []
    data, geometry = np.asarray(series.data), {"axes": series.axes, "spacing": series.spacing}
    with listening(notes.append):
        psfs = nr.refine_psf(data, io.psfs_from_optics(series), **geometry)
        result = nr.restore(data, psfs, strength=0.05, max_iterations=4, **geometry)
    wanted = {
        ("assumed_immersion", None),
        ("assumed_pinhole", 1),
        ("psf_fitted", 0),
        ("saturated", 1),
    }
    assert {(note.code, note.channel) for note in notes} >= wanted

    options = ["--na", "1.2", "--strength", "0.05", "--max-iterations", "4"]
    assert main(["run", str(path), "-o", str(path.with_name("cli.tif")), *options]) == 0
    printed = "".join(capsys.readouterr())
    assert "b: For the PSF, a pinhole" in printed
    assert "Channel 1" not in printed

    for layer in series_layers(loaded(series), "a"):
        viewer.add_layer(Layer.create(*layer))
    widget = dock("Deconvolve")
    widget.model.fields["strength"].value = 0.05
    widget.model.fields["max_iterations"].value = 4
    press(widget)
    widget.report.save(path.with_name("widget.tif"))
    finish(widget)

    for name in ("cli.tif", "widget.tif"):
        (output,) = io.read(path.with_name(name))
        np.testing.assert_array_equal(output.data, result.image, err_msg=name)
        assert [note.to_json() for note in output.result_notes] == [n.to_json() for n in notes], (
            name
        )
