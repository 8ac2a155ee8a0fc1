import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_restore.backend.filters import filter_axes
from napari_restore.backend.threads import in_parallel, side_by_side


@given(
    st.sampled_from([(1, 9, 70, 300), (2, 2, 130, 140), (1, 150, 257), (3, 40_000, 1), (1, 6, 7)]),
    st.lists(st.sampled_from([1, 3, 9]), min_size=2, max_size=2),
    st.sampled_from(["wrap", "nearest", "reflect"]),
)
def test_filters_equal_scipy(shape, counts, mode):
    random = np.random.default_rng(0)
    values = expected = random.random(shape, np.float32)
    taps = [random.random(count) for count in (3, *counts)][1 - len(shape) :]
    for axis, own in enumerate(taps, start=1):
        expected = ndimage.correlate1d(expected, own, axis, mode=mode)
    np.testing.assert_allclose(filter_axes(values, taps, mode), expected, rtol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_jobs_side_by_side_may_share_work_out_themselves(count):
    def job():
        parts = in_parallel(lambda first, last: last - first, 0, 100, 10**9)
        return sum(parts), threading.current_thread()

    sums, threads = zip(*side_by_side([job] * count), strict=True)
    assert sums == (100,) * count
    assert threads[0] is threading.current_thread()
