import pickle
import subprocess
import sys

import numpy as np
import pytest

from napari_restore.psf import PSF, CrossChannelPSF, box, gaussian


def test_keeps_a_private_frozen_copy():
    given = np.arange(6, dtype=">u2").reshape(2, 3)
    psf = PSF(given, spacing=0.1)
    given[:] = 0
    for copy in (psf, pickle.loads(pickle.dumps(psf))):
        assert copy == psf
        assert hash(copy) == hash(psf)
        assert (copy.shape, copy.ndim, copy.spacing, copy[1, 2]) == ((2, 3), 2, (0.1, 0.1), 5)
        with pytest.raises(ValueError, match="read-only"):
            np.asarray(copy)[0, 0] = 1
        with pytest.raises(AttributeError):
            copy.spacing = None
    assert np.array(psf).flags.writeable
    assert np.asarray(psf, dtype=float).dtype == float


def test_equality_sees_every_setting():
    array = np.array([[0, 2, 0], [2, 4, 2]])
    settings = [{}, {"spacing": 1}, {"centre": False}, {"pedestal": True}, {"pedestal": 1}]
    psfs = [PSF(array, **setting) for setting in settings] + [PSF(array + 1)]
    assert [[a == b for a in psfs] for b in psfs] == np.eye(len(psfs)).tolist()


def test_takes_lazy_and_device_arrays():
    import dask.array

    class OnDevice:
        dtype = np.dtype(float)

        def get(self):
            return np.ones((3, 3))

    assert PSF(OnDevice()) == PSF(dask.array.ones((3, 3))) == PSF(np.ones((3, 3)))


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.zeros((3, 3)), {}, "all zero"),
        ([[1, np.nan]], {}, "1 NaN"),
        ([[1, np.inf]], {}, "infinite"),
        (-np.ones((3, 3)), {}, "mostly negative"),
        ([[-1, -1, 5, -1, -1]], {}, "mostly negative"),
        (np.ones((3, 3), complex), {}, "complex"),
        ("psf.tif", {}, "text"),
        (None, {}, "real numbers"),
        (np.ones((0, 3)), {}, "empty"),
        (3, {}, "single number"),
        ([[1, 2], [1]], {}, "unequal"),
        ([[1]], {"spacing": (1, 1, 1)}, "3 values"),
        ([[1]], {"spacing": (1, 0)}, "spacing"),
        ([[1]], {"centre": "yes"}, "centre"),
        ([[1]], {"pedestal": 2}, "peak is only 1"),
    ],
)
def test_refuses_by_name(array, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        PSF(array, **options)


@pytest.mark.parametrize("pedestal", [0, 100])
def test_widths_are_those_of_the_gaussian(pedestal):
    array = 1e5 * gaussian((21, 41, 41), (3, 2, 2.5)).array + pedestal
    expected = 2.3548 * np.array([3, 2, 2.5]) * (0.2, 0.1, 0.1)
    assert PSF(array, (0.2, 0.1, 0.1)).widths == pytest.approx(expected, rel=0.02)


def test_cross_channel_keeps_weights_and_shapes():
    kernels = [[box(3), np.ones((5, 1))], [box(1), gaussian(7, 1)]]
    psf = CrossChannelPSF(kernels, [[2, 1], [0, 3]])
    assert psf.weights.tolist() == [[2, 1], [0, 3]]
    assert psf.kernels[0][1] == PSF(np.ones((5, 1)))
    assert pickle.loads(pickle.dumps(psf)) == psf != CrossChannelPSF(kernels, np.eye(2))
    assert CrossChannelPSF(np.ones((2, 2, 3, 3)), np.eye(2)).kernels[1][0].shape == (3, 3)


@pytest.mark.parametrize(
    ("kernels", "weights", "cause"),
    [
        ([[box(3)]], [[1, 0]], "square"),
        ([[box(3)]], np.eye(2), "2 rows of 2"),
        (3, [[1]], "1 rows of 1"),
        ([[box(3)]], [[0]], "all zero"),
        ([[box(3)]], [[np.nan]], "NaN"),
        ([[box(3), box((3, 3, 3))]] * 2, np.eye(2), "number of axes"),
    ],
)
def test_cross_channel_refuses_by_name(kernels, weights, cause):
    with pytest.raises(ValueError, match=cause):
        CrossChannelPSF(kernels, weights)


def test_import_is_light():
    code = "import sys, napari_restore.psf.checks; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.signal", "scipy.stats", "scipy.interpolate", "dask"} & set(loaded)
