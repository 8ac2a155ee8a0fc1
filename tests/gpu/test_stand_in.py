"""The stand-in is as strict as the other tests rely on."""

import importlib

import numpy as np
import pytest
import scipy.ndimage

HOST = np.ones(4, np.float32)


def twin(name):
    return importlib.import_module(f"cupyx.scipy.{name}")


REFUSED = {
    "asarray": lambda xp, values: np.asarray(values),
    "scipy": lambda xp, values: scipy.ndimage.uniform_filter(values),
    "host on the right": lambda xp, values: values + HOST,
    "host on the left": lambda xp, values: HOST * values,
    "host of no dimension": lambda xp, values: values * np.ones(()),
    "list": lambda xp, values: xp.maximum(values, [1, 2, 3, 4]),
    "host in a list": lambda xp, values: xp.stack([values, HOST]),
    "host alone": lambda xp, values: xp.sum(HOST),
    "host assigned": lambda xp, values: values.__setitem__(..., HOST),
    "assigned to host": lambda xp, values: HOST.copy().__setitem__(..., values),
    "index into host": lambda xp, values: HOST[values > 0],
    "as a length": lambda xp, values: range((values > 0).sum()),
    "where": lambda xp, values: xp.divide(values, 2, out=values, where=values > 0),
    "initial": lambda xp, values: values.max(initial=0),
    "workers": lambda xp, values: twin("fft").rfft(values, workers=2),
    "host weights": lambda xp, values: twin("ndimage").correlate1d(values, [1, 2, 1]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refuses(cupy, name):
    with pytest.raises(TypeError):
        REFUSED[name](cupy, cupy.asarray(HOST))


def test_lacks_what_cupy_lacks(cupy):
    for ours, theirs, name in [(cupy, np, "errstate"), (cupy.ones(1), HOST, "resize")]:
        assert hasattr(theirs, name)
        assert not hasattr(ours, name)


def test_counts_reads(cupy, device):
    values = cupy.asarray(HOST)
    total = (np.float32(2) * values).sum()
    assert isinstance(total, cupy.ndarray)
    assert not device.reads
    assert (total.get(), total.item(), float(total), int(total), bool(total)) == (8, 8, 8, 8, True)
    assert len(values[values > 0]) == len(cupy.nonzero(values)[0]) == 4
    assert len(device.reads) == 7


def test_counts_memory_and_doubles(cupy, device):
    values = cupy.ones(100, np.float32)
    view = values[::2]
    assert (device.used, device.doubles) == (400, {})
    assert (view * np.float64(2)).dtype == np.float64
    assert (device.used, device.peak, device.doubles) == (400, 800, {"outside": 50})
