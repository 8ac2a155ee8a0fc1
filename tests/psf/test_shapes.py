import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

from napari_restore.psf import box, disk, gaussian, motion


def test_gaussian_is_scipys_filter():
    point = np.pad(np.ones((1, 1, 1)), [(2, 2), (4, 4), (3, 3)])
    expected = ndimage.gaussian_filter(point, (1, 2, 5), radius=(2, 4, 3), mode="constant")
    assert_allclose(gaussian((5, 9, 7), (1, 2, 5)), expected)


def test_even_and_very_narrow_gaussians_are_symmetric():
    assert_allclose(gaussian(4, 1e-3), np.pad(np.full((2, 2), 0.25), 1))


def test_box():
    assert_allclose(box(7), np.full((7, 7), 1 / 49))
    assert box((2, 3, 4)).shape == (2, 3, 4)


@given(st.floats(0.6, 5))
def test_disk_weights_are_covered_areas(radius):
    kernel = disk(radius).array
    side = len(kernel)
    assert side - 2 < 2 * radius <= side
    fine = (np.arange(100 * side) + 0.5) / 100 - side / 2
    covered = (np.hypot(fine[:, None], fine) < radius).reshape(side, 100, side, 100)
    assert_allclose(kernel * np.pi * radius**2, covered.mean(axis=(1, 3)), atol=0.006)


def test_motion_along_the_axes():
    assert_allclose(motion(9, 0), np.full((1, 9), 1 / 9))
    assert_allclose(motion(9, -90), np.full((9, 1), 1 / 9))
    assert_allclose(motion(4, 180), [[0.125, 0.25, 0.25, 0.25, 0.125]])
    assert_allclose(motion(1, 30), [[1]])


@given(st.floats(9, 30), st.floats(-360, 360))
def test_motion_has_its_length_and_angle(length, angle):
    kernel = motion(length, angle).array
    rows, columns = np.indices(kernel.shape)
    places = (columns - kernel.shape[1] // 2) + 1j * (kernel.shape[0] // 2 - rows)
    assert abs((kernel * places).sum()) < 1e-9
    moment = (kernel * places**2).sum() * np.exp(-2j * np.radians(angle))
    assert abs(np.degrees(np.angle(moment))) / 2 < 1.5
    # Each end of a slanted line is only defined to half a pixel.
    assert np.sqrt(12 * moment.real) == pytest.approx(length, abs=1)


@pytest.mark.parametrize("psf", [gaussian(4, 1), box(3), disk(0.2), disk(2.5), motion(7, 30)])
def test_made_kernels_sum_to_one_and_are_never_repaired(psf):
    assert psf.array.sum() == pytest.approx(1)
    assert (psf.centre, psf.pedestal, psf.spacing) == (False, False, None)


@pytest.mark.parametrize(
    ("maker", "arguments", "cause"),
    [
        (gaussian, (0, 1), "size"),
        (gaussian, (3.5, 1), "size"),
        (gaussian, (3, 0), "sigma"),
        (gaussian, (3, (1, 1, 1)), "sigma"),
        (box, ((),), "size"),
        (disk, (-1,), "radius"),
        (motion, (5, np.nan), "angle"),
    ],
)
def test_refuses_by_name(maker, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        maker(*arguments)
