"""Options mean what the arguments of `restore` mean."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_restore as nr
from napari_restore import io
from napari_restore._parameters import specs
from napari_restore.cli._options import join_numbers, values
from napari_restore.recipe.choices import KINDS

QUICK = "--strength 0.1 --max-iterations 4"
SIZES = {"Z": 0.3, "Y": 0.1, "X": 0.1}


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from napari_restore.cli import main; main(['--version']); "
        "main(['run', '--help']); print({'dask', 'numba', 'napari', 'zarr'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert printed.startswith(f"napari-restore {nr.__version__}\n")
    assert printed.endswith("set()\n")


def test_every_parameter_has_an_option(cli):
    names = set(inspect.signature(nr.restore).parameters) - {"image", "callback"}
    names |= {name for family in KINDS.values() for k in family.values() for name in specs(k)}
    text = cli("run --help") + cli("degrade --help")
    assert [name for name in names if f"--{name.replace('_', '-')}" not in text] == []


@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=3), st.sampled_from([",", " ", ", "])
)
def test_lists_are_read_however_they_are_typed(numbers, gap):
    typed = f"--bounds {gap.join(map(str, numbers))} cell.tif".split()
    option, name = join_numbers(typed)
    assert (values(option.removeprefix("--bounds=")), name) == (numbers, "cell.tif")


def test_defaults_give_the_image_of_python(cli, save, load):
    image = save("a.tif")
    assert "Only noise is removed" in cli("run a.tif -o out")
    restored, recipe = load("out/a_restored.ome.tif")
    np.testing.assert_array_equal(restored, nr.restore(image).image)
    assert nr.Recipe.load("out/a_restored.ome.tif.recipe.json") == recipe


def test_options_reach_restore(cli, save, load):
    image = save("a.tif", (5, 2, 24, 26), "ZCYX", voxel_size=SIZES)
    kernels = [nr.psf.gaussian((3, 5, 5), sigma) for sigma in (0.8, 1.2)]
    io.write("p0.tif", io.Series(np.asarray(kernels[0]), "ZYX", dict(SIZES, Y=0.05, X=0.05)))
    tifffile.imwrite("p1.tif", np.asarray(kernels[1]), photometric="minisblack")
    mask = np.random.default_rng(0).random((5, 24, 26)) < 0.1
    io.write("mask.tif", io.Series(mask, "ZYX"))
    io.write("start.zarr", io.Series(image / 2, "ZCYX"))  # stored as CZYX
    printed = cli(
        "run --strength 0.1 0.2 a.tif -o b.tif --psf p0.tif --psf p1.tif --gain 1,2 --offset 3 "
        "--prior tv --no-isotropic --boundary periodic --bounds -5 190 --saturation none "
        "--relaxation 1.2 --solver admm --max-iterations 4 --tolerance 0 --device cpu "
        "--mask mask.tif --initial start.zarr"
    )
    assert "p1.tif has no voxel size" in printed
    with pytest.warns(UserWarning, match="(?i)resampl"):
        expected = nr.restore(
            image,
            [nr.PSF(np.asarray(kernels[0]), (0.3, 0.05, 0.05)), np.asarray(kernels[1])],
            noise=[nr.Poisson(1, 3), nr.Poisson(2, 3)],
            prior=nr.TV(isotropic=False),
            strength=[0.1, 0.2],
            axes="ZCYX",
            spacing=(0.3, 0.1, 0.1),
            mask=mask,
            initial=image / 2,
            saturation=None,
            boundary="periodic",
            bounds=(-5, 190),
            solver=nr.solvers.ADMM(relaxation=1.2),
            max_iterations=4,
            tolerance=0,
            device="cpu",
        )
    restored, recipe = load("b.tif")
    np.testing.assert_array_equal(restored, expected.image)
    assert recipe == expected.recipe


@pytest.mark.parametrize("spacing", [None, (0.2, 0.1, 0.1)])
@pytest.mark.parametrize("plain", [True, False])
def test_a_recipe_gives_the_image_of_python(cli, save, load, plain, spacing):
    image = save("a.tif", (2, 5, 24, 26), "TZYX", voxel_size=SIZES)
    if plain:  # by itself, this file would be taken as CZYX
        tifffile.imwrite("a.tif", image)
    psf = nr.psf.gaussian((3, 5, 5), 1)
    made = nr.restore(image, psf, axes="TZYX", spacing=spacing, strength=0.1, max_iterations=4)
    made.recipe.save("r.json")
    printed = cli("run a.tif -o b.tif --recipe r.json")
    assert ("--spacing 0.3,0.1,0.1 to use the file's" in printed) == (not plain and not spacing)
    used = spacing if plain else spacing and (0.3, 0.1, 0.1)
    psf = nr.PSF(psf.array, spacing, False, False)
    expected = nr.Recipe.load("r.json").apply(image, psf=psf, spacing=used).image
    np.testing.assert_array_equal(load("b.tif")[0], expected)
    cli("run a.tif -o c.zarr --recipe b.tif")
    np.testing.assert_array_equal(load("c.zarr")[0], load("b.tif")[0])


def test_options_win_over_a_recipe(cli, save, load):
    save("a.tif")
    nr.Recipe(nr.psf.box(3), nr.Poisson(2, 3), nr.TV(), 0.5, max_iterations=3).save("r.json")
    cli("run a.tif -o b.tif --recipe r.json --strength 0.2 --offset 1 --prior hessian --psf none")
    recipe = load("b.tif")[1]
    assert (recipe.strength, recipe.prior.name, recipe.psf) == (0.2, "hessian", None)
    assert (recipe.noise.gain, recipe.noise.offset, recipe.max_iterations) == (2, 1, 3)


def test_a_recipe_that_contradicts_the_axes_of_a_file(cli, save):
    save("a.tif", (3, 24, 26), "CYX")
    nr.Recipe(axes="ZYX", strength=0.1, max_iterations=2).save("r.json")
    assert "--axes" in cli("run a.tif -o b.tif --recipe r.json", 1)
    cli("run a.tif -o b.tif --recipe r.json --axes CYX")


def test_recipes_as_people_save_them(cli, save, load):
    save("a.tif")
    text = nr.Recipe(strength=0.25, max_iterations=2).to_json()
    Path("r.json").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    cli("run a.tif -o b.tif --recipe r.json")
    assert load("b.tif")[1].strength == 0.25
    Path("r.json").write_text(text.replace("strength", "strenght"))
    assert "'strenght'" in cli("run a.tif -o c.tif --recipe r.json", 2)
    Path("r.json").write_text(json.dumps(json.loads(text) | {"version": 99}))
    assert "version 99" in cli("run a.tif -o c.tif --recipe r.json", 2)


def test_stored_optics_give_the_psf_and_are_kept(cli, save, load):
    channels = (io.Channel("GFP", "widefield", 520.0),)
    save("a.tif", voxel_size={"Y": 0.1, "X": 0.1}, channels=channels, na=1.1, immersion_index=1.33)
    lens = {"na": 1.1, "immersion_index": 1.33, "spacing": (0.1, 0.1)}
    assert "computed from the optics in the file" in cli(f"run a.tif -o b.zarr {QUICK}")
    assert load("b.zarr")[1].psf == nr.psf.widefield(**lens, wavelength_nm=520)
    (restored,) = io.read("b.zarr")
    assert (restored.channels, restored.na, restored.spacing) == (channels, 1.1, (0.1, 0.1))
    cli(f"run a.tif -o c.tif {QUICK} --wavelength-nm 900 --modality confocal --pinhole-au 2")
    assert load("c.tif")[1].psf == nr.psf.confocal(**lens, wavelength_nm=900, pinhole_au=2)
    assert "restored already" in cli(f"run b.zarr -o d.tif {QUICK}")
    cli(f"run a.tif -o e.tif {QUICK} --psf none")
    assert load("d.tif")[1].psf is load("e.tif")[1].psf is None


def test_assumptions_are_stated_and_can_be_overridden(cli, save):
    tifffile.imwrite("a.tif", save("a.tif", (5, 24, 26), "ZYX"))
    printed = cli(f"run a.tif -o b.tif {QUICK}")
    assert "taken as ZYX. --axes overrides" in printed
    assert "--spacing overrides" in printed
    assert "overrides" not in cli(f"run a.tif -o c.tif {QUICK} --axes TYX --spacing 0.2 0.1")
    (series,) = io.read("c.tif")
    assert (series.axes, series.spacing) == ("TYX", (0.2, 0.1))


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--strength -1", 2, "strength is -1"),
        ("--strength lots", 2, "strength is 'lots'"),
        ("--noise gaussian --gain 2", 2, "--gain needs --noise poisson"),
        ("--adaptive", 2, "--adaptive needs --prior"),
        ("--gain 1,2 --offset 1,2,3", 2, "one for each channel"),
        ("--memory plenty", 2, "memory is 'plenty'"),
        ("--psf gone.tif", 2, "gone.tif does not exist"),
        ("--psf a.tif --na 1.4", 2, "not both"),
        ("--recipe a.tif", 2, "holds no recipe"),
        ("--format ome-zarr", 2, "does not fit the name"),
        ("--memory 1kB", 1, "Pass --memory "),
        ("--na 1.4", 1, "--wavelength-nm"),
        ("--strength 1,2", 1, "strength has 2 values"),
        ("--series 1", 1, "has 1 series"),
        ("--axes ZYX", 1, "a.tif: axes"),
    ],
)
def test_wrong_options_write_nothing(cli, save, options, status, message):
    save("a.tif")
    assert message in cli(f"run a.tif -o b.tif {options}", status)
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


def test_frames_inform_each_other_on_request_and_the_methods_say_so(cli, save, load):
    save("a.tif", (4, 24, 26), "TYX")
    cli(f"run a.tif --temporal 0.5 --prior sparse --sparsity 2 -o b.tif {QUICK}")
    recipe, methods = load("b.tif")[1], Path("b.methods.txt").read_text(encoding="utf-8")
    assert (recipe.temporal, recipe.prior.name, recipe.prior.sparsity) == (0.5, "sparse", 2)
    assert "along time, with a weight of 0.5." in methods
    cli("run a.tif --recipe b.tif --no-temporal -o c.tif")
    assert load("c.tif")[1].temporal is False
    save("still.tif")
    assert "to join frames" in cli("run --temporal still.tif -o d.tif", 1)
