"""Skewed stacks on the command line."""

import numpy as np
import pytest
import tifffile
from skew_scenes import PIXELS, SIGMAS, middle, scanned, spots

import napari_restore as nr
from napari_restore import io
from napari_restore.io._staging import Staging

QUICK = "--psf none --strength 0.1 --max-iterations 2"
SKEW = nr.Skew(148.5, 0.3)
GIVEN = "--skew 148.5 0.3 --spacing 0.1 0.1"


@pytest.fixture
def raw(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", stack := spots(SKEW, (12, 40, 32)).astype("uint16"))
    return stack


def test_an_output_has_its_true_voxel_size_and_origin(cli, raw, tmp_path):
    wrong = "--skew 31.5,0.3 --spacing 0.1,0.1"
    assert "Correct --skew" in cli(f"run a.tif -o b.tif {QUICK} {wrong}", 1)
    assert "angle of 148.5°" in cli(f"run a.tif -o b.tif {QUICK} {wrong} --skew-direction find")
    cli("run a.tif -o again.tif --recipe b.tif")
    cli(f"deskew a.tif -o plain.tif {GIVEN}")
    restored, again, plain = (io.read(tmp_path / f"{n}.tif")[0] for n in ("b", "again", "plain"))
    for series in (restored, again, plain):
        assert (series.data.shape, series.skew) == ((12, 40, 61), None)
        assert series.spacing == pytest.approx((SKEW.plane_step_um, *PIXELS))
        assert series.origin == pytest.approx({"X": 11 * SKEW.shift_um})
    np.testing.assert_array_equal(again.data, restored.data)
    np.testing.assert_allclose(plain.data, nr.deskew(raw, SKEW, PIXELS), rtol=1e-6)
    assert "both its angle and" in cli(f"run a.tif -o c.tif {QUICK} --coverslip", 1)


def test_a_recorded_skew_gives_a_light_sheet_psf(cli, raw, tmp_path, load):
    sizes, channels = dict.fromkeys("ZYX", 0.1), (io.Channel(emission_nm=520),)
    series = io.Series(raw, "ZYX", sizes, channels=channels, na=1.1, immersion_index=1.33)
    io.write(tmp_path / "b.tif", io.with_skew(series, SKEW))
    cli("run b.tif -o c.tif --strength 0.1 --max-iterations 2 --no-refine --coverslip")
    optics = load("c.tif")[1].psf.optics
    assert (optics.kind, optics.spacing[0]) == ("light_sheet", pytest.approx(SKEW.plane_step_um))
    assert io.read(tmp_path / "c.tif")[0].spacing == pytest.approx((0.1, 0.1, 0.1))


def test_tiles_resume(cli, tmp_path, load, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", spots(SKEW, (8, 90, 32)))
    options, mark = f"{QUICK} {GIVEN} --memory 2MB", Staging.mark
    cli(f"run a.tif -o whole.tif {options}")

    def stop(staging, number):
        mark(staging, number)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Staging, "mark", stop)
        cli(f"run a.tif -o b.tif {options}", 130)
    assert "other settings" in cli(f"run a.tif -o b.tif {options} --coverslip --resume", 2)
    printed = cli(f"run a.tif -o b.tif {options} --resume")
    assert nr.Note("resumed") in printed, printed
    np.testing.assert_array_equal(load("b.tif")[0], load("whole.tif")[0])


def test_a_psf_from_skewed_beads(cli, tmp_path):
    bead = scanned(SKEW, shape := (20, 24, 48), middle(SKEW, shape))
    tifffile.imwrite(tmp_path / "bead.tif", np.random.default_rng(0).poisson(bead).astype("uint16"))
    cli(f"psf --beads bead.tif -o psf.tif {GIVEN}")
    (series,) = io.read(tmp_path / "psf.tif")
    psf = nr.PSF(np.squeeze(series.data.compute()), series.spacing)
    np.testing.assert_allclose(psf.widths, 2.355 * SIGMAS, rtol=0.05)


def test_a_saved_microscope_holds_the_skew(cli, raw, tmp_path, load):
    cli("microscope Lattice -o scope.json --skew 148.5,0.3")
    assert nr.Microscope.load(tmp_path / "scope.json").skew == SKEW
    run = f"{QUICK} --microscope scope.json"
    for name, step in (("stage", 0.3), ("plane", SKEW.plane_step_um), ("other", 0.5)):
        io.write(tmp_path / f"{name}.tif", io.Series(raw, "ZYX", {"Z": step, "Y": 0.1, "X": 0.1}))
    for name in ("stage", "plane"):
        cli(f"run {name}.tif -o {name}_out.tif {run}")
        assert load(f"{name}_out.tif")[1].skew == SKEW
    assert "Z step of 0.5 µm does not fit" in cli(f"run other.tif -o c.tif {run}", 1)
    cli(f"run other.tif -o c.tif {run} --skew 148.5,0.31")
    assert load("c.tif")[1].skew.step_um == 0.31
