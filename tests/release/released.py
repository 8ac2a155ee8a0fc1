"""Record what release 0.1.0 offered and stored. The tests beside this file hold later code to it.

The record in stored/ was made once, with that release's source first on the path:

    PYTHONPATH=<source of e03d233>/src python tests/release/released.py
"""

import argparse
import contextlib
import hashlib
import importlib
import json
import os
from pathlib import Path
from unittest import mock

import numpy as np
import yaml

import napari_restore as nr
from napari_restore import cli, io
from napari_restore.io._staging import Staging

STORED = Path(__file__).parent / "stored"
SIZES = {"Z": 0.3, "Y": 0.1, "X": 0.1}
CHANNELS = (io.Channel("DNA", "confocal", 460.0, 405.0, 1.0), io.Channel("GFP", "widefield", 520.0))
FIXED = "--gain 1 --offset 0 --read-noise 0 --background 0 --prior tv --strength 0.05"

# Between them these use all that goes into the digest of a run's settings.
FINISHED = {
    "automatic": "run in/cell.ome.tif in/store.ome.zarr -o automatic --psf none",
    "psf_file": f"run in/cell.ome.tif -o psf_file --psf in/psf.ome.tif {FIXED}",
    "optics": (
        "run in/plane.ome.tif -o optics --axes YX --spacing 1 0.5 --na 0.3 --wavelength-nm 520 "
        "--modality confocal --pinhole-au 1.5 --sample-index 1.33 --depth-um 2 --strength 0.1"
    ),
    "recipe": (
        "run in/plane.ome.tif -o recipe --recipe recipes/measured.json --mask in/mask.ome.tif "
        "--initial in/plane.ome.tif --format ome-zarr"
    ),
}
UNFINISHED = {
    "stack.ome.tif": f"run in/wide.ome.tif --psf in/psf.ome.tif {FIXED} -o",
    "planes.ome.zarr": f"run in/wide.ome.tif --psf in/flat.ome.tif {FIXED} -o",
}
TILES_DONE = 2


def date_inputs(folder):
    """Give the inputs the time at which they were read, which git does not keep."""
    for path in Path(folder, "in").rglob("*"):
        os.utime(path, (1_700_000_000, 1_700_000_000))


def counts(*shape):
    truth = np.full(shape, 20.0)
    truth[..., 3:-4, 5:-3] = 200
    return np.random.default_rng(0).poisson(truth).astype("uint16")


def options():
    """Map each option of each command to the words that it is limited to."""
    found = {}
    for command in ("demo", "run", "degrade", "detect", "psf", "info"):
        parser = argparse.ArgumentParser()
        importlib.import_module(f"napari_restore.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            for option in action.option_strings:
                found[f"{command} {option}"] = list(action.choices or ())
    return found


def contributions():
    text = Path(nr.__file__).with_name("napari.yaml").read_text(encoding="utf-8")
    offered = yaml.safe_load(text)["contributions"]
    return [
        *(command["id"] for command in offered["commands"]),
        *(f"widget {each['display_name']}: {each['command']}" for each in offered["widgets"]),
        *(f"sample {each['key']}" for each in offered["sample_data"]),
    ]


def kernels(psf):
    """Describe a recipe's PSF, of any kind, in plain data."""
    if isinstance(psf, nr.CrossChannelPSF):
        return {"weights": psf.weights.tolist(), "kernels": kernels(psf.kernels)}
    if isinstance(psf, tuple):
        return [kernels(each) for each in psf]
    if psf is None:
        return None
    digest = hashlib.sha256(np.asarray(psf, "<f8").tobytes()).hexdigest()[:16]
    return f"{psf.shape} {psf.spacing} {psf.centre} {psf.pedestal} {digest}"


def write_recipes():
    lopsided = np.arange(1, 13, dtype="uint16").reshape(3, 4)
    lens = {"na": 1.2, "wavelength_nm": 520, "immersion_index": 1.33}
    box, two = nr.psf.box(3), {"axes": "CYX", "strength": 0.1}
    recipes = {
        "none": nr.restore(counts(12, 14)).recipe,
        "measured": nr.Recipe(nr.PSF(lopsided, 0.1, True, 0.5), strength=0.1, max_iterations=5),
        "simple": nr.Recipe(
            nr.psf.motion(5, 30),
            nr.Impulse("random-valued"),
            nr.TV(isotropic=False),
            0.2,
            boundary="reflect",
            bounds=(0, None),
            solver=nr.solvers.LADMM(),
            tolerance=1e-3,
        ),
        "computed": nr.Recipe(
            nr.psf.widefield(**lens, spacing=(0.2, 0.1, 0.1), shape=(3, 5, 5)),
            strength=0.1,
            axes="ZYX",
            spacing=(0.2, 0.1, 0.1),
        ),
        "per_channel": nr.Recipe([box, None], [nr.Poisson(2, 3), nr.Gaussian(4)], **two),
        "cross_channel": nr.Recipe(
            nr.CrossChannelPSF([[box, lopsided]] * 2, [[0.9, 0.1], [0.2, 0.8]]),
            nr.Gaussian(4),
            nr.TGV(coupled=True),
            **two,
        ),
    }
    os.mkdir("recipes")
    for name, recipe in recipes.items():
        recipe.save(f"recipes/{name}.json")
    return {name: kernels(recipe.psf) for name, recipe in recipes.items()}


def applied(name):
    """Restore a small image with one of the recipes."""
    recipe = nr.Recipe.load(f"recipes/{name}.json")
    image = counts(*[2] * (len(recipe.axes or "YX") - 2), 12, 14)
    return recipe.apply(image, max_iterations=300, tolerance=0).image


def write_inputs():
    described = {"time_interval": 2.5, "channels": CHANNELS, "na": 1.2, "immersion_index": 1.33}
    cell = io.Series(counts(2, 2, 2, 10, 12), "TCZYX", SIZES, {"X": 4.0}, **described)
    inputs = {
        "cell.ome.tif": cell,
        "store.ome.zarr": cell,
        "plane.ome.tif": io.Series(counts(12, 14), "YX"),
        "mask.ome.tif": io.Series(np.eye(12, 14, dtype=bool), "YX"),
        "wide.ome.tif": io.Series(counts(4, 12, 150), "ZYX", SIZES),
        "psf.ome.tif": io.Series(np.asarray(nr.psf.gaussian((3, 3, 3), 0.7)), "ZYX", SIZES),
        "flat.ome.tif": io.Series(np.asarray(nr.psf.gaussian(3, 0.7)), "YX", SIZES),
    }
    for name, series in inputs.items():
        io.write(f"in/{name}", series)
    date_inputs(".")


def write_unfinished(name, memory):
    """Run a command to its end, and again until Ctrl-C comes after some tiles."""
    mark = Staging.mark

    def interrupt(staging, number):
        mark(staging, number)
        if len(staging.done()) == TILES_DONE:
            raise KeyboardInterrupt

    command = UNFINISHED[name].split()
    assert cli.main([*command, f"whole/{name}", "--memory", memory]) == 0
    with mock.patch.object(Staging, "mark", interrupt):
        assert cli.main([*command, f"unfinished/{name}", "--memory", memory]) == 130


def main():
    assert Path(nr.__file__).with_name("pipeline").is_dir(), "this is not the release's source"
    STORED.mkdir()
    with contextlib.chdir(STORED):
        write_inputs()
        facts = {"options": options(), "contributions": contributions()}
        facts["psfs"] = write_recipes()
        np.savez("recipes/applied.npz", **{name: applied(name) for name in facts["psfs"]})
        for command in FINISHED.values():
            assert cli.main(command.split()) == 0
        write_unfinished("stack.ome.tif", "900kB")
        write_unfinished("planes.ome.zarr", "300kB")
        sections = (
            f" {json.dumps(name)}: {one_a_line(section)}" for name, section in facts.items()
        )
        Path("facts.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


def one_a_line(section):
    if isinstance(section, list):
        return json.dumps(section, indent=2)
    lines = (f"  {json.dumps(name)}: {json.dumps(item)}" for name, item in section.items())
    return "{\n" + ",\n".join(lines) + "\n }"


if __name__ == "__main__":
    main()
