"""What is sent to the stand-in, and how its kernels are launched."""

import numpy as np
import pytest
from gpu.cases import LENS, assert_same

import napari_restore as nr
from napari_restore.backend import gpu, kernels
from napari_restore.operators.convolution import Convolution
from napari_restore.operators.spanning import SpanningBlur
from napari_restore.psf.render import kernel_for

pytestmark = pytest.mark.filterwarnings("ignore:The residuals")
QUICK = {"noise": nr.Gaussian(3), "strength": 0.5, "max_iterations": 5, "tolerance": 0}


def noise(*shape):
    return np.random.default_rng(0).normal(50, 3, shape).astype(np.float32)


def test_the_stand_in_refuses_a_misaligned_view(cupy):
    from cupyx.scipy import fft

    with pytest.raises(RuntimeError, match="aligned"):
        fft.rfftn(cupy.ones(9, np.float32)[1:])


def test_fields_of_odd_size_are_aligned_for_cufft(device):
    found, expected = (
        nr.restore(noise(31, 33), prior="tgv", device=each, **QUICK) for each in ("gpu", "cpu")
    )
    assert_same(found.image, expected.image, 1e-3)


@pytest.mark.parametrize("shape", [(128, 20), (131, 20), (2, 67, 9)])
def test_no_thread_sums_a_whole_column(device, monkeypatch, shape):
    settings = QUICK | {"axes": "CYX"[-len(shape) :], "prior": nr.TV(coupled=len(shape) > 2)}
    expected, launch, lengths = nr.restore(noise(*shape), device="cpu", **settings), gpu.launch, []

    def counting(kernel, start, stop, *arguments):
        if kernel is kernels.sum_squares:
            lengths.append(len(arguments[-2]))
        launch(kernel, start, stop, *arguments)

    monkeypatch.setattr(gpu, "launch", counting)
    found = nr.restore(noise(*shape), device="gpu", **settings)
    assert max(lengths) <= 32 * (len(shape) - 1)
    np.testing.assert_allclose(found.history["change"], expected.history["change"], rtol=1e-4)


def test_blurs_are_made_on_the_device(cupy, device):
    kernel, grid = kernel_for(nr.psf.widefield(**LENS).optics, 8, (7, 15, 15)), (16, 96, 96)
    image = noise(1, 1, *grid) - 50
    on_device = cupy.asarray(image)
    for make in (
        lambda like: SpanningBlur({(0, 0): kernel}, grid, 8, (0.1,) * 3, like),
        lambda like: Convolution({(0, 0): kernel.array}, grid, "periodic", like),
    ):
        device.uploads.clear()
        blur = make(on_device)
        assert sum(device.uploads) < image.size / 5
        assert not device.reads
        assert_same(blur.apply(on_device).storage, make(image).apply(image), 1e-5)
