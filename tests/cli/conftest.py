import numpy as np
import pytest

import napari_restore as nr
from napari_restore import io
from napari_restore.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, check its exit status, and return all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        actual = main(command.split() if isinstance(command, str) else command)
        printed = capsys.readouterr()
        assert actual == status, printed.err
        assert "Traceback" not in printed.err
        return printed.err + printed.out

    return run


@pytest.fixture
def save(tmp_path):
    """Write a noisy picture of a blurred square, and return its pixels."""

    def write(file, shape=(24, 26), axes="YX", seed=0, **fields):
        truth = np.full(shape, 20.0)
        truth[..., 6:15, 8:18] = 200
        psf = nr.psf.gaussian(5, 1)
        blurred = [nr.degrade(plane, psf) for plane in truth.reshape(-1, *shape[-2:])]
        pixels = np.random.default_rng(seed).poisson(blurred).astype("uint16").reshape(shape)
        io.write(tmp_path / file, io.Series(pixels, axes, **fields), overwrite=True)
        return pixels

    return write


@pytest.fixture
def load(tmp_path):
    """Return the pixels and the stored recipe of an output."""

    def read(name):
        (series,) = io.read(tmp_path / name)
        return series.data.compute(), series.recipe and nr.Recipe.from_json(series.recipe)

    return read
