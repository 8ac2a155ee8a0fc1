"""The commands other than run."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_restore as nr
from napari_restore import io


def test_degrade(cli, save, load):
    image = save("a.tif")
    cli("psf --kernel motion --length 5 --angle 30 -o k.tif")
    cli("degrade a.tif -o b.tif --psf k.tif --noise gaussian --sigma 3 --seed 7")
    expected = nr.degrade(image, nr.psf.motion(5, 30), noise=nr.Gaussian(3), seed=7)
    np.testing.assert_allclose(load("b.tif")[0], expected, rtol=1e-6)
    assert "nothing to add" in cli("degrade a.tif -o c.tif", 2)
    assert "--overwrite" in cli("degrade a.tif -o b.tif --noise poisson", 1)


def test_detect_finds_what_degrade_did(cli, save, load):
    image = save("a.tif")
    cli("degrade a.tif -o b.tif --noise impulse --density 0.1 --range 0 999 --seed 0")
    assert "are corrupted" in cli("detect b.tif -o out --kind salt-and-pepper")
    np.testing.assert_array_equal(load("out/b_impulses.ome.tif")[0], load("b.tif")[0] != image)


def test_psf_from_optics_for_each_channel(cli, save, load):
    optics = "--na 1.2 --immersion-index 1.33 --wavelength-nm 500,650 --modality confocal"
    assert "channel 1: full width" in cli(f"psf {optics} --spacing 0.1 0.04 0.04 -o p.tif")
    stack, spacing = load("p.tif")[0], (0.1, 0.04, 0.04)
    assert io.read("p.tif")[0].spacing == spacing
    for stored, wavelength in zip(stack, (500, 650), strict=True):
        lens = {"na": 1.2, "immersion_index": 1.33, "wavelength_nm": wavelength}
        kernel = np.asarray(nr.psf.confocal(**lens, spacing=spacing))
        assert stored[tuple(n // 2 for n in stored.shape)] == pytest.approx(kernel.max())
        assert stored.sum() == pytest.approx(1, rel=1e-5)

    cli("psf --like p.tif --shape 3,5,5 -o small.tif")
    save("a.tif", (4, 2, 24, 26), "ZCYX")
    cli("run a.tif -o b.tif --psf small.tif --strength 0.1 --max-iterations 1")
    assert [(k.shape, k.centre) for k in load("b.tif")[1].psf] == [((3, 5, 5), False)] * 2


def test_psf_from_beads(cli, load):
    field = np.zeros((64, 64))
    field[20, 22] = field[44, 42] = 1e5
    beads = nr.degrade(field + 50, nr.psf.gaussian(15, 2), noise="poisson", seed=0)
    io.write("beads.tif", io.Series(beads, "YX", {"Y": 0.1, "X": 0.1}))
    cli("psf --beads beads.tif -o p.tif")
    assert nr.PSF(load("p.tif")[0], 0.1).widths == pytest.approx((0.471, 0.471), rel=0.05)
    assert "change the input" in cli("psf --beads beads.tif -o beads.tif --overwrite", 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Give --spacing"),
        ("--spacing 0.1,0.1", "--na"),
        ("--spacing 0.1,0 --na 1 --wavelength-nm 500", "spacing"),
        ("--kernel gaussian --size 5", "needs --sigma"),
        ("--kernel box --size 5 --na 1", "--na does not apply"),
    ],
)
def test_psf_says_what_it_lacks(cli, options, message):
    assert message in cli(f"psf -o p.tif {options}", 2)


def test_info(cli, save):
    channels = (io.Channel("GFP", emission_nm=520),)
    save("a.zarr", (3, 24, 26), "ZYX", voxel_size={"Z": 0.3, "Y": 0.1, "X": 0.1}, channels=channels)
    printed = cli("info gone.tif a.zarr", 1)
    for fact in (
        "gone.tif",
        "(3, 24, 26) uint16",
        "ZYX",
        "Z 0.3, Y 0.1, X 0.1 µm",
        "520 nm",
        "GFP",
    ):
        assert fact in printed
    assert f"numpy {np.__version__}" in cli("info")


def test_leaks_and_chromatic_shift_are_undone_and_kept_in_the_recipe(cli, load):
    rng, weights = np.random.default_rng(0), np.array([[1, 0.1], [0.3, 1]])

    def photograph(name, *dyes):
        light = np.tensordot(weights, ndimage.gaussian_filter(dyes, (0, 1.5, 1.5)), 1)
        light[1] = ndimage.shift(light[1], (1.4, -2), mode="nearest").clip(0)
        io.write(name, io.Series(rng.poisson(light + 20).astype("u2"), "CYX", {"Y": 0.1, "X": 0.1}))

    beads, first, second = np.zeros((3, 64, 64))
    beads[16::30, 16::30], first[14:24, 14:24], second[40:50, 36:46] = 1e5, 3000, 3000
    photograph("beads.tif", beads, beads)
    photograph("first.tif", first, 0 * second)
    photograph("second.tif", 0 * first, second)
    photograph("both.tif", first, second)
    assert "from 4 bead(s)\n  Bead at (" in cli("psf --beads beads.tif --bead-um 0.05 -o psf.tif")
    cli("leaks first.tif second.tif -o leaks.json")
    assert "exists already" in cli("leaks first.tif second.tif -o leaks.json", 2)
    cli("run both.tif -o b.tif --psf psf.tif --leaks leaks.json --strength 0.02")
    image, recipe = load("b.tif")
    np.testing.assert_allclose(recipe.psf.weights, weights, atol=0.015)
    assert image[1, 14:24, 14:24].mean() < 20 + 0.02 * 3000
    found = ndimage.center_of_mass(np.maximum(image[1] - 300, 0))
    np.testing.assert_allclose(found, (44.5, 40.5), atol=0.15)
    assert "holds no leaks" in cli("run both.tif -o c.tif --leaks b.tif.recipe.json", 2)


def test_the_psf_of_an_image_with_z_last_keeps_its_axes(cli, save):
    optics = {"channels": (io.Channel("g", "confocal", 520),), "na": 1.3}
    save("a.zarr", (8, 24, 26), "ZYX", voxel_size={"Z": 0.3, "Y": 0.1, "X": 0.1}, **optics)
    np.save("b.npy", np.ones((24, 26, 8)))
    cli("psf --like a.zarr -o a.tif")
    options = "--axes YXZ --spacing 0.1,0.1,0.3 --na 1.3 --wavelength-nm 520 --modality confocal"
    cli(f"psf --like b.npy -o b.tif {options}")
    (first,), (second,) = io.read("a.tif"), io.read("b.tif")
    assert (second.axes, second.voxel_size) == (first.axes, first.voxel_size)
    np.testing.assert_allclose(second.data, first.data, rtol=1e-5)


@pytest.mark.parametrize("planes", [2, 3, 4])
def test_a_few_unnamed_planes_are_not_taken_for_a_stack(cli, load, planes):
    image = np.random.default_rng(0).poisson(50, (5, 20, 20)).astype("uint16")
    for name, part in ("a.tif", image[:planes]), ("deep.tif", image):
        tifffile.imwrite(name, part, photometric="minisblack", metadata=None)
    for command, status in (
        ("run a.tif -o out", 1),
        ("degrade a.tif -o out --noise poisson", 1),
        ("detect a.tif -o out", 1),
        ("estimate a.tif -o out.json", 2),
        ("psf --beads a.tif -o out.tif", 2),
    ):
        expected = (
            f"{planes} planes may be channels or a Z stack. Say which with --axes: CYX or ZYX."
        )
        assert expected in cli(command, status)
    for given, axes in (
        ("a.tif --axes CYX", "CYX"),
        ("a.tif --spacing 0.3,0.1,0.1", "ZYX"),
        ("deep.tif", "ZYX"),
    ):
        cli(f"run {given} -o b.tif --overwrite --strength 0.1 --max-iterations 2")
        assert load("b.tif")[1].axes == axes
