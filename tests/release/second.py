"""Record what the second release stored. `test_second.py` holds later code to it.

The record in stored_second/ was made once, with that release's source first on the path:

    PYTHONPATH=<source of d7cea70>/src python tests/release/second.py
"""

import contextlib
import json
import os
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage

import napari_restore as nr
from napari_restore import cli, io

STORED = Path(__file__).parent / "stored_second"
SIZES = {"Z": 0.25, "Y": 0.1, "X": 0.1}
SPACING = tuple(SIZES.values())
LENS = {"na": 1.2, "immersion_index": 1.33}
CHANNELS = (io.Channel("DNA", "widefield", 460.0), io.Channel("GFP", "confocal", 520.0, 488.0, 1.0))
RECIPES = ("fitted", "measured_widefield", "bleed_through", "temporal", "steady", "sparse", "plain")
FINISHED = {
    f"{kind}_{dtype}": f"run in/cell.ome.tif -o {kind}_{dtype} --format {kind} --dtype {dtype}"
    for kind in ("ome-tiff", "ome-zarr")
    for dtype in ("float32", "uint16")
}
UNFINISHED = "run in/wide.ome.tif --psf in/psf.ome.tif -o"
UNFINISHED_NAMES = ("stack.ome.tif", "stack.ome.zarr")
TILES_DONE = 2


def date_inputs(folder):
    """Give the inputs the time at which they were read, which git does not keep."""
    for path in Path(folder, "in").rglob("*"):
        os.utime(path, (1_700_000_000, 1_700_000_000))


def specimen(shape, seed, density=0.01, size=1.0, light=4000):
    points = np.random.default_rng(seed).random(shape) < density
    return ndimage.gaussian_filter(points * float(light), size)


def recorded(truth, psf, **geometry):
    camera = nr.Poisson(gain=2, offset=100, read_noise=2, background=10)
    return nr.degrade(truth, psf, noise=camera, seed=0, **geometry).round().astype("uint16")


def write_recipes():
    """Save each recipe, with an image and what applying the saved recipe gave."""
    fitted = {"effective_na": 1.1, "spherical": (0.1, 0.5), "coma": (0.2, 0), "plane_fill": 0}
    widefield = nr.psf.widefield(**LENS, wavelength_nm=520, spacing=SPACING, **fitted)
    short = nr.psf.widefield(**LENS, wavelength_nm=520, spacing=SPACING, shape=(11, 21, 21))
    bead = nr.PSF(np.asarray(short, "float32"), SPACING, extend=True)
    flat, thick = nr.psf.gaussian(9, 1.3), nr.psf.gaussian((5, 7, 7), 1.1)
    mixed = nr.CrossChannelPSF([[flat] * 2] * 2, [[1, 0.05], [0.25, 1]])
    stack = {"spacing": SPACING}
    shaken = recorded(specimen((10, 32, 32), 5, 0.03) + 200, thick) - 100.0
    shaken *= np.random.default_rng(0).normal(1, 0.06, (10, 1, 1))
    runs = {
        "fitted": (recorded(specimen((8, 24, 24), 0, light=4e4), widefield), widefield, stack),
        "measured_widefield": (recorded(specimen((8, 24, 24), 1, light=4e4), short), bead, stack),
        "bleed_through": (
            recorded(specimen((2, 32, 32), 2, size=(0, 1, 1)), mixed, axes="CYX"),
            mixed,
            {"axes": "CYX"},
        ),
        "temporal": (
            recorded(np.stack([specimen((28, 28), 3, light=900)] * 6), flat, axes="TYX"),
            flat,
            {"axes": "TYX", "temporal": True},
        ),
        "steady": ((shaken + 100).round().astype("uint16"), thick, stack | {"steady": True}),
        "sparse": (recorded(specimen((48, 48), 4, size=0.5), flat), flat, {"prior": "sparse"}),
        "plain": (recorded(specimen((48, 48), 6, 0.02, 2), None), None, {}),
    }
    os.mkdir("recipes")
    for name, (image, psf, settings) in runs.items():
        nr.restore(image, psf, **settings).recipe.save(path := f"recipes/{name}.json")
        restored = nr.Recipe.load(path).apply(image).image
        np.savez_compressed(f"recipes/{name}.npz", image=image, restored=restored)


def write_inputs():
    blur = nr.psf.gaussian((3, 5, 5), 1.0)
    cell = recorded(specimen((2, 6, 16, 20), 7, size=(0, 1, 1, 1)), blur, axes="CZYX")
    inputs = {
        "cell.ome.tif": io.Series(cell, "CZYX", SIZES, {"X": 4.0}, channels=CHANNELS, **LENS),
        "wide.ome.tif": io.Series(recorded(specimen((4, 12, 400), 8), blur), "ZYX", SIZES),
        "psf.ome.tif": io.Series(np.asarray(blur), "ZYX", SIZES),
    }
    for name, series in inputs.items():
        io.write(f"in/{name}", series)
    date_inputs(".")


def write_unfinished(name):
    """Run a command to its end, and again until Ctrl-C comes after some tiles."""
    from napari_restore.io._staging import Staging

    mark = Staging.mark

    def interrupt(staging, number):
        mark(staging, number)
        if len(staging.done()) == TILES_DONE:
            raise KeyboardInterrupt

    assert cli.main([*UNFINISHED.split(), f"whole/{name}", "--memory", "2MB"]) == 0
    with mock.patch.object(Staging, "mark", interrupt):
        assert cli.main([*UNFINISHED.split(), f"unfinished/{name}", "--memory", "2MB"]) == 130


def write_layer_record():
    """Save what a result layer's metadata holds, with its recipe as text."""
    from napari.layers import Image

    from napari_restore import layers

    image = np.load("recipes/sparse.npz")["image"]
    layer = Image(image, name="spots", scale=(0.1, 0.1), units=("um", "um"))
    ((data, attributes, _),) = layers.deconvolve(layer, nr.psf.gaussian(9, 1.3))
    text = json.dumps(attributes["metadata"], indent=1, default=lambda recipe: recipe.to_json())
    Path("layer.json").write_text(text + "\n")
    np.savez_compressed("layer.npz", image=image, restored=data)


def main():
    assert json.loads(nr.Recipe().to_json())["version"] == 2, "this is not the release's source"
    warnings.simplefilter("ignore", UserWarning)
    STORED.mkdir()
    with contextlib.chdir(STORED):
        write_recipes()
        write_layer_record()
        write_inputs()
        for command in FINISHED.values():
            assert cli.main(command.split()) == 0
        for name in UNFINISHED_NAMES:
            write_unfinished(name)


if __name__ == "__main__":
    main()
