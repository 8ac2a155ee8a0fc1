"""Choosing a device, and coping with one that is small or broken."""

import sys
import warnings

import numpy as np
import pytest
from gpu.cases import assert_same, prepare, scene

import napari_restore as nr
from napari_restore.backend import cpu, devices, gpu, kernels, self_test


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    image, settings = prepare("admm")
    assert nr.restore(image, **settings).device == "cpu"
    with pytest.raises(ValueError, match=r"CuPy is not installed.*pip install.*\[cuda12\].*cuda13"):
        nr.restore(image, device="gpu", **settings)


def test_without_a_driver(cupy):
    def fail():
        raise RuntimeError("cudaErrorInsufficientDriver\nand more")

    cupy.cuda.runtime.getDeviceCount = fail
    assert devices.choose_device("auto") == "cpu"
    with pytest.raises(ValueError, match=r"\(cudaErrorInsufficientDriver\).*pip install"):
        devices.choose_device("gpu")


def test_a_missing_library_is_not_taken_for_a_missing_cupy(cupy, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupyx.scipy.fft", None)
    with pytest.raises(ValueError, match=r"cannot use a GPU.*cupyx\.scipy\.fft"):
        devices.choose_device("gpu")


def test_the_probe_runs_once_and_only_when_needed(device):
    assert (devices.choose_device("cpu"), device.probes) == ("cpu", 0)
    assert [devices.choose_device(name) for name in ("auto", "gpu", "auto")] == ["gpu"] * 3
    assert device.probes == 1


def test_the_self_test_runs_once_and_is_shown_as_compiling(device):
    image, settings = prepare("admm")
    launches = []
    for first in (True, False):
        stages = []
        nr.restore(image, callback=lambda now, seen=stages: seen.append(now.stage), **settings)
        assert ("compiling" in stages) == first
        launches.append(device.launches.total() - sum(launches))
    assert launches[0] - launches[1] == len(list(self_test.cases()))


@pytest.mark.parametrize("broken", kernels.KERNELS)
def test_the_self_test_notices_each_kernel_missing_a_voxel(broken):
    def launch(kernel, start, stop, *arguments):
        cpu.launch(kernel, start, stop - (kernel is broken), *arguments)

    with pytest.raises(ArithmeticError, match=broken.__name__):
        self_test.check_kernels(launch, np)


def refuse_to_compile(*arguments):
    raise RuntimeError("libnvvm is missing")


@pytest.mark.parametrize(
    ("launch", "cause"),
    [
        (lambda *arguments: None, "differs from the array form"),
        (refuse_to_compile, "libnvvm is missing"),
        (None, "numba-cuda is not installed"),
    ],
)
def test_the_array_form_takes_over_with_one_warning(device, monkeypatch, launch, cause):
    monkeypatch.setattr(gpu, "launch", launch)
    if launch is None:
        monkeypatch.setitem(sys.modules, "numba_cuda", None)
    image, settings = prepare("admm")
    with pytest.warns(UserWarning, match=cause):
        found = nr.restore(image, **settings)
    assert found.device == "gpu"
    assert_same(found.image, nr.restore(image, device="cpu", **settings).image, 1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert gpu.tested_launcher() is None


def test_a_full_gpu_does_not_condemn_the_kernels(device):
    device.capacity = 0
    with pytest.raises(MemoryError):
        gpu.tested_launcher()
    device.capacity = 10**6
    assert gpu.tested_launcher() is gpu.launch


@pytest.fixture
def large(device):
    """An image, its settings and its result in one piece, with too little memory left for that."""
    image = scene(shape=(360, 380))
    settings = {**prepare("admm")[1], "max_iterations": 25}
    whole = nr.restore(image, **settings).image
    device.capacity, device.peak = int(0.7 * device.peak), 0
    return image, settings, whole


def assert_close(tiled, whole):
    assert np.std(tiled - whole) < 0.02 * np.std(whole)


def test_tiles_are_sized_from_free_gpu_memory(device, large):
    image, settings, whole = large
    assert_close(nr.restore(image, **settings).image, whole)
    assert device.refusals == 0
    assert device.capacity / 8 < device.peak <= device.capacity / 2


@pytest.mark.parametrize("source", ["pool", "cuFFT"])
def test_running_out_of_memory_retries_with_smaller_tiles(device, large, source, monkeypatch):
    image, settings, whole = large
    book = device.book

    def book_for_a_plan(values):
        try:
            book(values)
        except MemoryError:
            raise RuntimeError("CUFFT_ALLOC_FAILED") from None

    if source == "cuFFT":
        monkeypatch.setattr(device, "book", book_for_a_plan)
    assert_close(nr.restore(image, memory="10GB", **settings).image, whole)
    # One halving is enough, provided that the failed attempt has let go of its arrays.
    assert device.refusals == device.releases == 1


def test_retrying_ends(device, large):
    image, settings, _ = large
    device.capacity = 2000
    with pytest.raises(MemoryError):
        nr.restore(image, memory="10GB", **settings)
