"""The light of objects is unbiased, and its errors are honest."""

import csv
from dataclasses import replace

import dask.array
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import napari_restore as nr
from benchmarks.microscope import Microscope
from benchmarks.objects import SPACING, figures, make_field
from napari_restore.measurement import Table
from napari_restore.measurement import labels as label_blocks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PSF = nr.psf.gaussian(13, 1.5)
QUICK = {"prior": "hessian", "strength": 0.02, "max_iterations": 30, "correct": None}
IDEAL = nr.Poisson(1, 0, 0, 0, False)


def spots(seed=0, light=5000):
    """Return an image of four spots, and labels that are not numbered in order."""
    truth, labels = np.zeros((60, 64)), np.zeros((60, 64), np.int64)
    for label, place in {7: (15, 16), 2**40: (15, 46), 3: (44, 16), 9: (44, 46)}.items():
        truth[place], labels[place] = light, label
    image = np.random.default_rng(seed).poisson(ndimage.gaussian_filter(truth, 1.5) + 10)
    return image.astype("float32"), ndimage.binary_dilation(labels > 0, iterations=2) * np.kron(
        [[7, 2**40], [3, 9]], np.ones((30, 32), np.int64)
    )


def measured(image, labels, psf=PSF, **more):
    return nr.measure(image, labels, nr.restore(image, psf, **{"noise": IDEAL, **QUICK, **more}))


def assert_covers(table, light, most=0.1):
    assert np.all(np.abs(table["light"] - light) < 3.5 * table["error"])
    assert np.all(table["error"] < most * light)


@pytest.mark.parametrize(
    ("kind", "photons", "is_wrong"),
    [
        ("spots", 400, False),
        ("pairs", 10_000, False),
        ("nuclei", 4000, False),
        ("pairs", 10_000, True),
    ],
)
def test_intervals_cover_the_truth(kind, photons, is_wrong):
    pairs = []
    for seed in range(20, 24 if kind == "nuclei" else 22):
        field = make_field("2-D", kind, photons, is_wrong, seed)
        noise, strength = nr.Poisson(2, 100, 3, 0, False), 1 / np.sqrt(photons)
        pairs.append(
            (field.light, measured(field.image, field.labels, noise=noise, strength=strength))
        )
    _, bias, covered, _ = figures(pairs)
    assert abs(bias) < 0.04
    assert (0.85 if is_wrong else 0.9) <= covered <= 0.99


def test_a_widefield_stack_is_measured_in_the_units_of_its_result():
    truth, microscope = np.zeros((12, 96, 96)), Microscope("widefield", SPACING)
    truth[5, 12, 12] = truth[7, 28, 26] = 20_000
    image = np.random.default_rng(0).poisson(microscope.record(truth)[:, :40, :40] + 10)
    labels = ndimage.label(ndimage.maximum_filter(truth, 3))[0][:, :40, :40]
    psf = nr.psf.widefield(**microscope.data_sheet)
    table = measured(image, labels, psf, spacing=SPACING, strength=0.002)
    np.testing.assert_allclose(table["light"], 20_000 / SPACING[0], rtol=0.04)


def test_each_frame_and_channel_has_rows_whatever_the_order_of_the_axes():
    lights = np.array([[2000, 4000], [8000, 16_000]])
    image = np.array([[spots(light, light)[0] for light in frame] for frame in lights])
    table = measured(image.transpose(0, 2, 3, 1), spots()[1], axes="TYXC")
    assert list(table) == ["label", "frame", "channel", "light", "error"]
    assert table["label"].tolist() == [3, 7, 9, 2**40] * 4
    assert_covers(table, lights[table["frame"], table["channel"]])


def test_bleed_through_is_taken_out():
    (first, labels), weights = spots(light=9000), [[1, 0], [0.3, 1]]
    image = np.array([first, spots(1, 0.3 * 9000 + 3000)[0]])
    table = measured(image, labels, nr.CrossChannelPSF([[PSF] * 2] * 2, weights), axes="CYX")
    assert_covers(table, np.array([9000, 3000])[table["channel"]])


def test_masked_and_saturated_voxels_are_not_used_and_widen_the_error():
    image, labels = spots()
    plain, mask = measured(image, labels), np.zeros(image.shape, bool)
    mask[15:17, 14:19] = mask[30:, 32:] = True
    with pytest.warns(UserWarning, match="1 object.* no trusted voxels"):
        table = measured(np.where(mask, 900, image), labels, mask=mask)
    assert np.isnan(table["light"]).tolist() == [False, False, True, False]
    assert_covers({name: column[[0, 1, 3]] for name, column in table.items()}, 5000)
    assert table["error"][1] > 1.1 * plain["error"][1]
    assert_covers(measured(image.clip(0, 200), labels, saturation=200), 5000)


def test_a_background_that_is_cut_off_is_not_taken_for_higher():
    image, labels = spots(light=1500)
    whole = measured(image, labels)
    cut = measured(image.clip(10), labels, noise=replace(IDEAL, floor=10))
    assert abs(np.mean(cut["light"] - whole["light"])) < 0.5 * whole["error"].mean()


def test_with_no_psf_it_is_the_sum_over_the_label():
    labels = np.pad(np.ones((10, 10), int), 15)
    image = np.random.default_rng(0).normal(50 + 20 * labels, 4)
    table = measured(image, labels, None, noise=nr.Gaussian(4), prior="tv", strength=1)
    assert_covers(table, 2000)
    assert table["error"][0] > 4 * 10


def test_lazy_data_in_blocks_gives_the_same(monkeypatch):
    image, labels = spots()
    whole = measured(image, labels, tolerance=0)
    monkeypatch.setattr(label_blocks, "_BLOCK_VOXELS", 16**2)
    lazy = measured(*(dask.array.from_array(each, 20) for each in (image, labels)), tolerance=0)
    assert lazy["label"].tolist() == whole["label"].tolist()
    np.testing.assert_allclose(lazy["light"], whole["light"], rtol=0.002)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 0.01, 0.3, 1]), st.integers(1, 6))
def test_any_labels_get_finite_figures(seed, share, count):
    random, image = np.random.default_rng(seed), spots()[0][:24, :24]
    labels = random.integers(1, count + 1, image.shape) * (random.random(image.shape) < share)
    table = measured(image, labels, max_iterations=3)
    assert table["label"].tolist() == np.unique(labels[labels > 0]).tolist()
    assert np.isfinite(table["light"]).all()
    assert (table["error"] > 0).all()


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (np.ones((4, 9, 8), int), "label image has shape"),
        (np.ones((8, 8), int), "in every plane"),
        (np.ones((1, 8, 8), int), "in every plane"),
        (np.full((4, 8, 8), 0.5), "whole number"),
        (np.full((4, 8, 8), -1), "whole number"),
    ],
)
def test_labels_that_do_not_fit_are_refused(labels, words):
    with pytest.raises(ValueError, match=words):
        measured(spots()[0][:32, :8].reshape(4, 8, 8), labels, None, max_iterations=1)


def test_another_image_or_noise_is_refused():
    image, labels = spots()
    result = nr.restore(image, noise="speckle", strength=1, max_iterations=1)
    with pytest.raises(ValueError, match="Give the raw image"):
        nr.measure(image[1:], labels, result)
    with pytest.raises(ValueError, match="only under Poisson"):
        nr.measure(image, labels, result)
    with pytest.raises(TypeError, match="what restore returns"):
        nr.measure(image, labels, result.image)


@pytest.mark.parametrize("name", ["=1+1", " @SUM(A1)", "\t-2", "+3", "a;=1", 'GFP, "new"'])
def test_a_name_stays_text_in_the_file(name, tmp_path):
    figures = {"label": [4], "frame": [0], "channel": [0], "light": [-2.5], "error": [1.0]}
    Table(figures, ["counts per µm"], [name]).save(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (float(row["light"]), row["unit"]) == (-2.5, "counts per µm")
    assert all(part[0] not in "=+-@\t " for part in row["channel_name"].split(";"))
    assert name[-1] in row["channel_name"]


def test_a_calibrated_cameras_noisy_pixels_count_for_little():
    (image, labels), variance = spots(), np.ones((60, 64))
    variance[::3, ::4] = 200**2
    image = image + np.sqrt(variance) * np.random.default_rng(1).standard_normal(image.shape)
    camera = nr.Camera(np.zeros(image.shape), variance, np.ones(image.shape))
    table = measured(image, labels, noise=nr.Poisson(hot_pixels=False), camera=camera)
    assert_covers(table, 5000, most=0.03)
