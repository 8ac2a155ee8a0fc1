import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

import napari_restore as nr
from napari_restore.psf import PSF, from_beads, widefield

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled", "error::RuntimeWarning")
GRID = np.array([(row, column) for row in (20, 50, 80) for column in (20, 50, 80)], dtype=float)


def draw(shape, centres, heights, sigma=1.5):
    """Gaussian beads, tilted in 3-D."""
    places = np.moveaxis(np.indices(shape), 0, -1)
    image = np.zeros(shape)
    for centre, height in zip(centres, np.broadcast_to(heights, len(centres)), strict=True):
        offsets = places - centre
        if len(shape) == 3:
            offsets = offsets @ np.array([[0.7, 0, 0.3], [0, 1, 0], [0, 0, 1]])
        image += height * np.exp(-(offsets**2).sum(axis=-1) / (2 * sigma**2))
    return image


def record(light, seed=0):
    rng = np.random.default_rng(seed)
    return np.round(rng.normal(rng.poisson(light + 10), 1.5) + 100).astype(np.uint16)


def misplaced(psf, sigma=1.5):
    """The share of the light that is not where it should be."""
    true = draw(psf.shape, [np.array(psf.shape) // 2], 1.0, sigma)
    return np.abs(psf.array - true / true.sum()).sum() / 2


@given(st.integers(0, 10**6), st.floats(1, 2.5))
def test_recovers_a_2d_psf(seed, sigma):
    rng = np.random.default_rng(seed)
    centres = GRID + rng.uniform(-2, 2, GRID.shape)
    psf = from_beads(record(draw((100, 100), centres, rng.uniform(500, 1500, 9), sigma), seed), 0.1)
    assert misplaced(psf, sigma) < 0.025
    assert psf.widths == pytest.approx([0.23548 * sigma] * 2, rel=0.06)
    assert_allclose(ndimage.center_of_mass(psf.array), np.array(psf.shape) // 2, atol=0.05)


@pytest.mark.parametrize(("height", "limit"), [(1000, 0.02), (40, 0.1)])
def test_recovers_a_tilted_3d_psf(height, limit):
    rng = np.random.default_rng(height)
    centres = np.column_stack([rng.uniform(8, 16, 9), GRID + rng.uniform(-3, 3, GRID.shape)])
    psf = from_beads(record(draw((25, 100, 100), centres, height)), (0.2, 0.1, 0.1))
    assert misplaced(psf) < limit
    assert (psf.spacing, psf.centre, psf.pedestal) == ((0.2, 0.1, 0.1), False, False)


@pytest.mark.parametrize("depth", [0, 8])
def test_rings_and_lobes_of_a_widefield_bead_are_not_other_beads(depth, recwarn):
    true = widefield(
        na=1.2,
        wavelength_nm=520,
        immersion_index=1.515,
        sample_index=1.33,
        depth_um=depth,
        spacing=(0.25, 0.1, 0.1),
        shape=(17, 61, 61),
    )
    light = np.tile(true.array * 2e4 / true.array.max(), (1, 2, 2))
    psf = from_beads(record(light), true.spacing, shape=true.shape)
    assert not [warning for warning in recwarn if "left out" in str(warning.message)]
    assert psf.widths == pytest.approx(true.widths, rel=0.05)
    assert psf.array.max() == pytest.approx(true.array.max(), rel=0.15)


@pytest.mark.parametrize(
    ("centres", "height", "reason"),
    [
        ([(50, 120)], 20000, "1 saturated"),
        ([(1, 120)], 1000, "1 cut by the border"),
        ([(50, 116), (50, 124)], 1000, "2 too close"),
        ([(49, 119), (51.3, 121.3)], 1000, "1 larger"),
    ],
)
def test_unfit_beads_are_left_out(centres, height, reason):
    light = draw((100, 140), GRID + 0.3, 1000) + draw((100, 140), centres, height)
    with pytest.warns(UserWarning, match=reason):
        psf = from_beads(np.minimum(record(light), 3000))
    assert misplaced(psf) < 0.02
    assert_allclose(sorted(psf.beads.round(0).tolist()), GRID)


def test_hot_pixels_a_bright_clump_and_uneven_light_do_not_mislead():
    light = draw((100, 180), GRID + 0.4, 1000) + draw((100, 180), [(50, 150)], 8000, 4)
    image = record(light + np.linspace(0, 20, 180))
    image[[5, 35, 56], [60, 35, 56]] = 60000
    with pytest.warns(UserWarning, match="1 larger"):
        assert misplaced(from_beads(image)) < 0.03


def test_scale_type_and_shape_are_free():
    image = draw((100, 100), GRID + 0.5, 1.0)
    psf = from_beads(image, shape=(14, 41))
    assert psf.shape == (14, 41)
    assert misplaced(psf) < 0.01
    scaled = from_beads((1e-9 * image[None]).astype(">f4"), shape=(1, 14, 41))
    assert_allclose(scaled[0], psf, atol=1e-5)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (record(np.zeros((20, 64, 64))), {}, "No bead stands out"),
        (np.ones((64, 64)), {}, "No bead stands out"),
        (np.minimum(record(draw((100, 100), GRID, 1000)), 255), {}, "9 saturated"),
        (record(draw((100, 100), GRID, 1000)), {"saturation": 500}, "9 saturated"),
        (np.ones((2, 3, 9, 9)), {}, "one channel"),
        (np.ones((2, 9, 9)), {"axes": "TYX"}, "single time point"),
        (np.ones((2, 9, 9)), {"axes": "YX"}, "a letter for each axis"),
        (np.ones((2, 9, 9)), {"axes": "CYX"}, "Channel 0: No bead"),
        (np.ones((9, 9)), {"bead_um": 0.1}, "voxel size"),
        (record(draw((100, 100), GRID, 1000)), {"bead_um": 100, "spacing": 0.1}, "both in µm"),
        (np.full((9, 9), np.nan), {}, "NaN"),
        (np.ones((9, 9)), {"spacing": (1, 1, 1)}, "spacing"),
    ],
)
def test_refuses_by_name(image, options, cause):
    with pytest.raises(ValueError, match=cause):
        from_beads(image, **options)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_size_of_the_beads_is_taken_out(ndim):
    # A bead of 0.4 µm, as the sum of points that fill it, in voxels of 0.1 µm.
    filling = np.argwhere(np.ones((9, 9, 9))) / 2 - 2
    filling = filling[np.linalg.norm(filling, axis=1) <= 2][:, -ndim:]
    shape = (15, 21, 21)[-ndim:]
    bead = draw(shape, filling + np.array(shape) // 2 + 0.3, 3000 / len(filling))
    image = record(np.tile(bead, (3, 3)))
    assert misplaced(from_beads(image, 0.1)) > 0.1
    assert misplaced(from_beads(image, 0.1, bead_um=0.4)) < 0.035


def test_beads_of_two_colours_undo_chromatic_shift():
    rng, shift, shape = np.random.default_rng(5), np.array([0.7, -2.4, 1.3]), (19, 64, 64)

    def photograph(centres, height):
        colours = draw(shape, centres, height, 1.2), draw(shape, centres + shift, height, 1.4)
        return record(np.array(colours)).transpose(2, 1, 0, 3)

    centres = np.array([(9, y, x) for y in (16, 47) for x in (16, 47)]) + rng.uniform(-1, 1, (4, 3))
    psfs = from_beads(photograph(centres, 2000), (0.1, 0.2, 0.1), axes="YZCX")
    assert_allclose(np.sort(psfs[1].beads[:, 1]), np.sort(centres[:, 0]) + shift[0], atol=0.05)
    spot = np.array([[8.6, 30.2, 33.7]])
    result = nr.restore(photograph(spot, 500)[14:46, :, :, 18:50], psfs, axes="YZCX", strength=0.01)
    for channel in result.image.transpose(2, 1, 0, 3):
        found = ndimage.center_of_mass(np.maximum(channel - 0.1 * channel.max() - 100, 0))
        assert_allclose(found, spot[0] - (0, 14, 18), atol=0.15)


def test_other_beads_in_each_channel_are_not_taken_for_a_shift():
    places = [(20, 20), (25, 70), (70, 40)], [(50, 12), (85, 80), (50, 60)]
    image = record(np.array([draw((100, 100), each, 1000) for each in places]))
    with pytest.warns(UserWarning, match="Channel 1: The beads are not those of channel 0"):
        assert max(map(misplaced, from_beads(image, axes="CYX"))) < 0.03


@pytest.mark.filterwarnings("error")
def test_four_dim_real_beads_are_all_used(data_folder):
    stack = tifffile.imread(data_folder / "microscopy/mpicbg/beads.tif")
    with pytest.warns(UserWarning, match="asymmetric: 10.7 wide in Y and 7.58 in X"):
        psf = from_beads(stack)
    one_bead = PSF(ndimage.uniform_filter(stack[:, 62:102, 55:95] - 1.0, (1, 3, 3)))
    assert psf.widths == pytest.approx(one_bead.widths, rel=0.15)


@pytest.mark.parametrize("name", ["widefield_bead_na0.85", "pycudadecon_bead", "rfi_aberrated"])
def test_a_single_real_bead_keeps_its_widths(data_folder, name):
    stack = tifffile.imread(data_folder / f"microscopy/psf/{name}.tif")
    raw = PSF(stack - np.quantile(stack, 0.1), centre=False, pedestal=False)
    assert from_beads(stack).widths == pytest.approx(raw.widths, rel=0.1)
