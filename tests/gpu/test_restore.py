"""Restoration on the stand-in for CuPy."""

import dask.array
import numpy as np
import pytest
from gpu.cases import CASES, LENS, MASK, NOISES, SOLVERS, assert_same, prepare, scene, shaken_stack

import napari_restore as nr
from napari_restore.backend import kernels
from napari_restore.estimate.cross_validation import CrossValidation
from napari_restore.run import Restorer
from napari_restore.solvers.driver import TEST_PERIOD

pytestmark = pytest.mark.filterwarnings("error:The fused GPU kernels")


@pytest.mark.parametrize("name", CASES)
def test_equals_the_cpu_in_float32(cupy, device, name):
    image, settings = prepare(name)
    expected = nr.restore(image, device="cpu", **settings)
    found = nr.restore(cupy.asarray(image), **settings)
    assert (expected.device, found.device) == ("cpu", "gpu")
    assert_same(found.image.get(), expected.image, 1e-3)
    if expected.recipe.has_prior:
        assert found.strength == pytest.approx(expected.strength, rel=1e-2)
    assert found.iterations == expected.iterations
    # Sums and filter taps may be double, but nothing that grows with the image.
    assert {place: size for place, size in device.doubles.items() if size > 12} == {}


def test_periodic_tiles_equal_the_cpu(device):
    image = scene(shape=(90, 100))
    recipe = nr.Recipe(**prepare("periodic")[1])
    found, expected = (Restorer(image, recipe, device=d, tile=(45, 34)) for d in ("gpu", "cpu"))
    assert_same(found.restore(), expected.restore(), 1e-3)


@pytest.mark.parametrize("name", SOLVERS)
def test_the_loop_reads_only_at_stopping_tests(device, name):
    image, settings = prepare(name)
    marks = {}

    def note(progress):
        if progress.stage == "restoring":
            marks.setdefault(progress.iteration, len(device.reads))

    nr.restore(image, callback=note, **{**settings, "max_iterations": 42})
    reads = {count: device.reads[marks[count - 1] : marks[count]] for count in range(2, 43)}
    for count, places in reads.items():
        if count % TEST_PERIOD == 0:
            assert places == ["driver:_read"]
        elif count % TEST_PERIOD == 1:
            # Penalties adapt straight after a test, before the device has new work to wait for.
            assert set(places) <= {"penalties:distances"}
        else:
            assert places == []


def uploads_in_the_loop(device, name, **changes):
    """List the sizes of what is sent to the device after the second iteration."""
    image, settings = prepare(name)
    marks = {}
    nr.restore(
        image,
        callback=lambda progress: marks.setdefault(progress.iteration, len(device.uploads)),
        **settings | changes,
    )
    return device.uploads[marks[2] : marks[15]]


@pytest.mark.parametrize("name", SOLVERS)
def test_the_loop_uploads_only_constants(device, name):
    assert max(uploads_in_the_loop(device, name), default=0) < 50


def test_the_loop_uploads_nothing_while_penalties_stand(device):
    solver = nr.solvers.ADMM(prior_penalty=0.1, data_penalty=1)
    assert uploads_in_the_loop(device, "admm", solver=solver, bounds=None) == []


def test_the_default_path_is_fused(device):
    image, settings = prepare("admm")
    nr.restore(image, **settings)
    used = set(kernels.KERNELS) - {kernels.add_product, kernels.reflect_norm}
    assert all(device.launches[kernel] >= 15 for kernel in used)


@pytest.mark.parametrize(
    ("name", "error", "most"), [("stack", 0, 26), ("spanning", 0, 36), ("spanning", 0.2, 41)]
)
def test_an_iteration_makes_few_launches(device, name, error, most):
    image, settings = prepare(name)
    settings = settings | {"psf_error": error, "correct": None}
    marks = {}
    nr.restore(
        image, callback=lambda now: marks.update({now.iteration: device.operations}), **settings
    )
    assert 10 < marks[13] - marks[12] <= most


@pytest.mark.parametrize("dtype", ["uint16", "float16", "float32", "float64"])
@pytest.mark.parametrize("where", ["cpu", "gpu"])
def test_the_result_is_the_kind_of_array_that_came_in(cupy, where, dtype):
    image, settings = prepare("admm")
    image = image.astype(dtype)
    expected = nr.restore(image, device="cpu", **settings).image
    on_device = cupy.asarray(image)
    for given in (image, on_device):
        shown = set()
        result = nr.restore(
            given,
            device=where,
            callback=lambda progress, shown=shown: shown.add(type(progress.image())),
            **settings,
        )
        assert shown == {type(result.image)} == {type(given)}
        assert result.device == where
        assert_same(result.image if given is image else result.image.get(), expected, 1e-3)
    np.testing.assert_array_equal(on_device.get(), image)


def test_a_dask_array_stays_lazy(device):
    image, settings = prepare("admm")
    result = nr.restore(dask.array.from_array(image, chunks=16), **settings)
    assert (result.device, result.stop_reason) == ("gpu", "lazy")
    assert_same(result.image.compute(), nr.restore(image, device="cpu", **settings).image, 1e-3)


@pytest.mark.parametrize("image_too", [False, True])
def test_psf_mask_and_start_may_be_on_the_device(cupy, image_too):
    image, settings = prepare("admm")
    arrays = {"psf": settings["psf"], "mask": MASK, "initial": image[::-1]}
    expected = nr.restore(image, device="cpu", **settings | arrays).image
    arrays = {name: cupy.asarray(array) for name, array in arrays.items()}
    found = nr.restore(cupy.asarray(image) if image_too else image, **settings | arrays).image
    assert_same(found.get() if image_too else found, expected, 1e-3)


def test_cancelling_keeps_the_result_so_far(cupy):
    image, settings = prepare("admm")
    settings = {**settings, "callback": lambda progress: progress.iteration == 7}
    found = nr.restore(cupy.asarray(image), **settings)
    assert (found.stop_reason, found.iterations) == ("cancelled", 7)
    assert_same(found.image.get(), nr.restore(image, device="cpu", **settings).image, 1e-3)


@pytest.mark.parametrize("level", [0, 7])
def test_a_constant_stays_constant(cupy, level):
    result = nr.restore(cupy.full((12, 13), level, np.uint8), prepare("admm")[1]["psf"])
    np.testing.assert_array_equal(result.image.get(), level)


def test_the_residuals_that_widgets_show(device):
    image, settings = prepare("admm")
    found, expected = np.zeros((2, *image.shape), np.float32)
    for where, residuals in (("gpu", found), ("cpu", expected)):
        Restorer(image, nr.Recipe(**settings), device=where).restore(residuals)
    assert expected.std() > 0.5
    assert_same(found, expected, 1e-3)


def test_rgba_with_holes(cupy):
    image = np.stack([scene()] * 4, axis=-1)
    image[3, 4, 0] = np.nan
    settings = {**prepare("admm")[1], "axes": "YXS"}
    with pytest.warns(UserWarning, match="NaN"):
        found, expected = (
            nr.restore(cupy.asarray(image), device=where, **settings) for where in ("gpu", "cpu")
        )
    assert_same(found.image.get(), expected.image.get(), 1e-3)


@pytest.mark.parametrize("kind", ["impulse", "random-valued"])
def test_detection(cupy, kind):
    image = scene(kind)
    expected = nr.detect_impulses(image)
    assert expected.mean() > 0.1
    np.testing.assert_array_equal(nr.detect_impulses(cupy.asarray(image)).get(), expected)


def test_degrade(cupy):
    image, settings = prepare("admm")
    found, expected = (
        nr.degrade(each, settings["psf"], noise=NOISES["poisson"], seed=0)
        for each in (cupy.asarray(image), image)
    )
    np.testing.assert_array_equal(found.get(), expected)


def test_the_steady_cases_do_shake(device):
    image, settings = prepare("varying-steady")
    with pytest.warns(UserWarning, match="shake sideways.*allowed for"):
        nr.restore(image, **settings | {"max_iterations": 1})


def test_refining_a_psf_scores_optics_as_the_cpu_does(cupy, device, monkeypatch):
    slopes, run = [], CrossValidation.run

    def spy(*arguments):
        found = run(*arguments)
        slopes.append(found[0][0][0])
        return found

    monkeypatch.setattr(CrossValidation, "run", spy)
    image, psf = cupy.asarray(shaken_stack()[:, :20, :20]), nr.psf.confocal(**LENS)
    firsts = []
    for where in ("cpu", "gpu"):
        nr.refine_psf(image, psf, device=where)
        firsts.append(slopes[0])
        slopes.clear()
    assert device.launches[kernels.split_norm] >= 20
    assert_same(firsts[1], firsts[0], 1e-2)


def test_corrected_lines_equal_the_cpu(cupy, device):
    random, psf = np.random.default_rng(0), nr.psf.gaussian(7, 1.5)
    image = nr.degrade(3e3 * (random.random((48, 48)) < 0.02) + 20, psf, noise="poisson", seed=0)
    image[::2] = np.roll(image[::2], 2, axis=1)
    image = (image + random.normal(0, 10, 48)).astype(np.float32)
    settings = prepare("admm")[1] | {"psf": psf}
    with pytest.warns(UserWarning, match="allowed for|subtracted|residuals|darker"):
        expected, found = (nr.restore(image, device=each, **settings) for each in ("cpu", "gpu"))
    assert sum("correct=None" in note for note in found.warnings) == 2
    assert_same(found.image, expected.image, 1e-3)
