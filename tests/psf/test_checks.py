import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_restore.psf import PSF, box, confocal, disk, gaussian, motion, widefield
from napari_restore.psf.checks import prepare

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled", "error::RuntimeWarning")
OIL = {"na": 1.4, "wavelength_nm": 520, "immersion_index": 1.515}


def spot(shape, sigmas, offset=0):
    places = np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2 - offset
    return np.exp(-((places / sigmas) ** 2).sum(axis=-1) / 2)


def moments(kernel):
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1).T - np.array(kernel.shape) // 2
    mean = kernel.ravel() @ places
    return mean, np.sqrt(kernel.ravel() @ (places - mean) ** 2)


def assert_untouched(array):
    array = np.asarray(array, dtype=float)
    kernel, notes = prepare(PSF(array), None)
    assert notes == []
    assert_array_equal(kernel, array / array.sum())


@settings(max_examples=60)
@given(st.integers(1, 40), st.floats(0.3, 12), st.floats(0, 180), st.integers(0, 12))
def test_made_kernels_are_left_alone(size, width, angle, margin):
    for psf in (box(size), disk(width), gaussian(size, width), motion(size, angle)):
        assert_untouched(np.pad(psf, margin))
    assert_untouched(gaussian((size // 3 + 1, size, size + 1), width))


@settings(max_examples=200)
@given(st.lists(st.integers(1, 13), min_size=1, max_size=3), st.integers(0, 10**6))
def test_random_lopsided_and_shifted_kernels_are_left_alone(shape, seed):
    rng = np.random.default_rng(seed)
    assert_untouched(rng.random(shape))
    assert_untouched(rng.random(shape) ** 3)
    assert_untouched(rng.random(shape) ** 8)
    assert_untouched(np.exp(-np.indices(shape).sum(axis=0) / rng.uniform(0.5, 3)))
    delta = np.zeros(3 * np.array(shape))
    delta.flat[rng.integers(delta.size)] = 1
    assert_untouched(delta)


@pytest.mark.parametrize("maker", [widefield, confocal])
@pytest.mark.parametrize("depth", [0, 10])
@pytest.mark.parametrize("shape", [(31, 17, 17), (32, 64, 64), (5, 33, 33), (21, 21), (64, 64)])
def test_computed_psfs_are_left_alone(maker, depth, shape):
    spacing = (0.2, 0.07, 0.07)[-len(shape) :]
    assert_untouched(maker(**OIL, spacing=spacing, shape=shape, sample_index=1.33, depth_um=depth))


@pytest.mark.parametrize("shape", [(21, 48, 49), (64, 64), (1, 33, 32), (15, 25, 25)])
@pytest.mark.parametrize("noise", ["none", "camera", "subtracted", "clipped", "sparse"])
def test_a_bead_loses_its_floor_and_is_centred(shape, noise):
    rng = np.random.default_rng(len(noise))
    is_long = np.array(shape) > 1
    light = 3000 * spot(shape, 1.6, rng.uniform(-2.5, 2.5, len(shape)) * is_long)
    array = {
        "none": light + 100,
        "camera": rng.poisson(light + 100).astype(np.uint16),
        "subtracted": rng.poisson(light + 100) - 100,
        "clipped": np.maximum(rng.poisson(light + 100) - 100, 0),
        "sparse": rng.poisson(light + 0.4),
    }[noise]
    kernel, notes = prepare(PSF(array), None)
    mean, deviation = moments(kernel)
    assert_allclose(mean, 0, atol=0.05)
    assert_allclose(deviation, 1.6 * is_long, rtol=0.05)
    assert kernel.min() >= 0
    assert ["pedestal" in notes[0], "centred" in notes[1], len(notes)] == [True, True, 2]


@pytest.mark.parametrize(("shape", "sigma"), [((11, 11), 1), ((15, 15), 2), ((11, 17, 17), 2)])
def test_a_closely_cropped_bead_loses_its_floor(shape, sigma):
    true = spot(shape, sigma)
    kernel, _ = prepare(PSF(np.random.default_rng(0).poisson(5000 * true + 500)), None)
    assert kernel.max() == pytest.approx(1 / true.sum(), rel=0.06)


def test_the_faint_cone_of_a_widefield_bead_survives():
    true = widefield(**OIL, spacing=(0.2, 0.1, 0.1), shape=(21, 129, 129)).array
    array = np.random.default_rng(0).poisson(2e4 * true / true.max() + 100)
    kernel, _ = prepare(PSF(array), None)
    assert kernel.max() == pytest.approx(true.max(), rel=0.06)
    assert_allclose(kernel.sum(axis=(1, 2)), true.sum(axis=(1, 2)), rtol=0.15)


def test_each_repair_can_be_turned_off_or_forced():
    array = 1000 * spot((41, 41), 2, (3, -4)) + 50
    assert_array_equal(prepare(PSF(array, None, False, False), None)[0], array / array.sum())
    kernel, _ = prepare(PSF(array, centre=False), None)
    assert_allclose(moments(kernel), [(3, -4), (2, 2)], atol=0.01)
    kernel, _ = prepare(PSF(array, pedestal=False), None)
    assert kernel[20, 20] / kernel.min() == pytest.approx(21)
    kernel, _ = prepare(PSF(array, centre=False, pedestal=40), None)
    assert kernel.max() / kernel.min() == pytest.approx(101)
    kernel, _ = prepare(PSF([[0, 0, 0], [0, 0, 1], [0, 0, 0]], centre=True), None)
    assert_allclose(moments(kernel), 0)
    with pytest.raises(ValueError, match="Nothing is left"):
        prepare(PSF(np.ones((5, 5)), pedestal=True), None)


def test_a_bead_on_a_clean_zero_is_centred():
    kernel, notes = prepare(PSF(spot((15, 33, 33), 1.5, (1, 4, -2.5))), None)
    assert_allclose(moments(kernel), [(0, 0, 0), (1.5, 1.5, 1.5)], atol=0.02)
    assert len(notes) == 1


@pytest.mark.parametrize(
    "array",
    [
        spot((32, 33), 2),
        spot((5, 5), 1),
        spot((3, 15, 16), 1),
        spot((1, 9, 9), 1),
        np.pad(box(5), 8),
        np.pad(motion(9, 0), 6),
        np.pad(motion(9, 45), 6),
        widefield(**OIL, spacing=(0.2, 0.05, 0.05), shape=(16, 32, 32)).array,
    ],
)
def test_an_origin_in_the_corner_is_moved(array):
    kernel, notes = prepare(PSF(np.fft.ifftshift(array)), None)
    assert_allclose(kernel, array / array.sum())
    assert ["corner" in note for note in notes] == [True]


@given(st.tuples(st.integers(36, 41), st.integers(36, 41)), st.floats(0.3, 2), st.floats(0.3, 2))
def test_resampling_keeps_sum_centre_and_widths(shape, first, second):
    steps = np.array([first, second])
    kernel, _ = prepare(PSF(spot(shape, (3, 4)), 0.1), tuple(0.1 * steps))
    mean, deviation = moments(kernel)
    assert kernel.sum() == pytest.approx(1)
    assert kernel.min() >= 0
    assert_allclose(mean, 0, atol=0.01)
    assert_allclose(deviation * steps, (3, 4), rtol=0.02)


def test_resampling_agrees_with_computing_on_the_coarse_grid():
    fine = widefield(**OIL, spacing=(0.1, 0.03, 0.03), shape=(27, 63, 63))
    coarse = widefield(**OIL, spacing=(0.3, 0.09, 0.09), shape=(9, 21, 21))
    kernel, notes = prepare(fine, coarse.spacing)
    assert_allclose(kernel, coarse, atol=2e-3 * coarse.array.max())
    assert "resampled" in notes[0]
    assert prepare(fine, None)[1] == prepare(fine, fine.spacing)[1] == []


def test_what_is_suspicious_is_noted():
    array = spot((15, 15), 2)
    assert "implausible" in prepare(PSF(array, 65), None)[1][0]
    assert "one voxel" in prepare(PSF(array, 0.065), (65, 65))[1][1]
    assert "negative" in prepare(PSF([[-1, 8, -1]]), None)[1][0]
    assert "cut by" in prepare(PSF(spot((33, 33), 2, (0, 15)) + 0.1), None)[1][0]
    pair = spot((64, 64), 1.5) + spot((64, 64), 1.5, 12) + 0.1
    assert "from_beads" in prepare(PSF(pair), None)[1][0]
    with pytest.raises(ValueError, match="micrometres"):
        prepare(PSF(array, 65), (0.065, 0.065))


def test_a_computed_file_is_left_alone(data_folder):
    assert_untouched(tifffile.imread(data_folder / "microscopy/bars/psf.tif"))


@pytest.mark.parametrize("name", ["widefield_bead_na0.85", "pycudadecon_bead"])
def test_measured_files_are_repaired(data_folder, name):
    kernel, notes = prepare(PSF(tifffile.imread(data_folder / f"microscopy/psf/{name}.tif")), None)
    assert len(notes) == 2
    assert ndimage.maximum_position(kernel) == tuple(length // 2 for length in kernel.shape)
    # A halo of leftover background would pull the light outwards and to one side.
    mean, deviation = moments(kernel)
    assert np.abs(mean[1:]).max() < 1
    assert deviation[1:].max() < 12
