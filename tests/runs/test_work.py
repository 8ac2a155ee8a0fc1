"""How much work a run does, counted and never timed."""

import pickle
import sys
from collections import Counter

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_restore as nr
from napari_restore.estimate import pilot, sample
from napari_restore.inputs.lazy_frames import LazyFrames
from napari_restore.io._blocks import compute_blocks
from napari_restore.noise import camera, remembering
from napari_restore.psf import diffraction

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"strength": 0.05, "max_iterations": 2, "device": "cpu"}
LENS = {"na": 0.8, "wavelength_nm": 520, "immersion_index": 1.33, "spacing": (0.5, 0.15, 0.15)}


def spots(shape):
    random = np.random.default_rng(0)
    plane = np.kron(random.random((8, 8)) < 0.2, np.ones(np.array(shape[-2:]) // 8))
    return random.poisson(20 + 200 * plane, shape).astype(np.float32)


def calls_in(work):
    """Count the calls of Python's and of built-in functions."""
    calls = Counter()
    sys.setprofile(lambda frame, event, argument: calls.update([event]))
    try:
        work()
    finally:
        sys.setprofile(None)
    return calls["call"] + calls["c_call"]


def recorded(monkeypatch, owner, name):
    """Return a list that gets the arguments of each call of a function."""
    calls, function = [], getattr(owner, name)

    def recording(*arguments, **options):
        calls.append(arguments)
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, recording)
    return calls


def test_a_frame_costs_the_same_in_a_series_of_any_length():
    def cost(frames):
        # Files are often read a frame to a chunk.
        series = da.from_array(
            np.broadcast_to(spots((8, 8)), (frames, 8, 8)), (1, 8, 8), name=False
        )
        known = {"noise": nr.Gaussian(5), "prior": nr.TV(scale=1), "correct": None}
        result = nr.restore(series, axes="TYX", **known | QUICK)
        blocks = compute_blocks(result.image, [3, 4])
        next(blocks)
        return calls_in(lambda: next(blocks))

    assert cost(500) < 1.1 * cost(10)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.tuples(*[st.integers(1, 5)] * 3), st.tuples(st.integers(0, 6), st.integers(0, 2)))
def test_lazy_frames_are_those_of_the_array(chunks, frame):
    values = np.arange(7 * 3 * 4).reshape(7, 3, 4)
    frames = pickle.loads(pickle.dumps(LazyFrames(da.from_array(values.T, chunks).T + 1)))
    for index in (frame, frame[:1]):
        np.testing.assert_array_equal(frames[index], values[index] + 1)


def test_no_matrix_grows_with_the_planes(monkeypatch):
    import scipy.linalg

    owners = [(np.linalg, "solve"), (np.linalg, "slogdet"), (scipy.linalg, "eigh")]
    calls = [recorded(monkeypatch, *each) for each in owners]
    gains = 1 + 0.05 * np.random.default_rng(1).standard_normal((100, 1, 1))
    stack, psf = gains * spots((100, 16, 16)), nr.psf.gaussian((3, 5, 5), 1.0)
    result = nr.restore(stack.astype(np.float32), psf, correct=["flicker"], **QUICK)
    assert "flicker" in [note.code for note in result.notes]
    assert max(matrix.shape[-1] for each in calls for matrix, *_ in each) <= 48


def test_a_stack_is_ranked_and_binned_once(monkeypatch):
    ranked, reads = (
        recorded(monkeypatch, sample, "_detail"),
        recorded(monkeypatch, pilot, "read_screened"),
    )
    nr.restore(spots((8, 32, 32)), nr.psf.widefield(**LENS), correct=["bleaching"], **QUICK)
    # The block is ranked as it is read, and again without its specks.
    assert (len(ranked), len(reads)) == (2, 1)


def test_aberrations_share_their_pixels():
    diffraction.pixel_means.cache_clear()
    for spherical in (0.11, 0.22, 0.33):
        np.asarray(nr.psf.widefield(**LENS, spherical=spherical, shape=(5, 15, 15)))
    assert diffraction.pixel_means.cache_info().misses == 1


def test_the_noise_is_measured_once_unless_the_image_changes(monkeypatch):
    remembering._answers.cache_clear()
    fits, image = recorded(monkeypatch, camera, "_fine_transfer"), spots((48, 48))
    settings = QUICK | {"correct": None}
    gain = nr.estimate(image, **settings).noise.gain
    assert (nr.restore(image.copy(), **settings).noise.gain, len(fits)) == (gain, 1)
    image *= 2
    assert nr.estimate(image, **settings).noise.gain == pytest.approx(2 * gain, rel=0.01)
