"""Blurs that differ from plane to plane, against matrices that are written out voxel by voxel."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import MODES, blur_matrix
from reference_planes import shift_matrix, stack_matrix, varying_matrix

from napari_restore.model.blur import layered
from napari_restore.operators import Convolution, Identity
from napari_restore.operators.kernel import Kernel
from napari_restore.operators.spanning import SpanningBlur
from napari_restore.operators.varying import ShakenBlur, ShiftedLines, VaryingBlur
from napari_restore.psf.cone import cone_of

LIKE = np.zeros(1)
GRIDS = st.tuples(st.integers(2, 6), st.integers(1, 7), st.integers(1, 8))


def matrix_of(operator, grid):
    units = np.eye(math.prod(grid)).reshape(-1, 1, 1, *grid)
    return np.transpose([operator.apply(unit).ravel() for unit in units])


def draw(random, kind, grid, channels, layers, shaken):
    def uniform():
        arrays = {pair: random.random((3, 4, 3)) for pair in np.ndindex(channels, channels)}
        if kind in MODES:
            return Convolution(arrays, grid, kind, LIKE)
        kernels = {pair: Kernel(each, cone_of(0.8, (2, 1, 1))) for pair, each in arrays.items()}
        return SpanningBlur(kernels, grid, grid[0] // 2, (0.1, 0.2, 0.1), LIKE)

    weights = random.dirichlet(np.ones(layers), grid[0]).T
    blur = VaryingBlur([uniform() for _ in weights], weights, LIKE) if layers > 1 else uniform()
    if shaken and blur.acts_on_spectra:
        return ShakenBlur(blur, random.normal(0, 1.5, (channels, grid[0], 2)), grid, LIKE)
    return blur


@pytest.mark.parametrize("kind", [*MODES, "spanning"])
@given(GRIDS, st.integers(1, 2), st.integers(1, 3), st.booleans())
def test_adjoint_norm_and_filter(kind, grid, channels, layers, shaken):
    random = np.random.default_rng(0)
    blur = draw(random, kind, grid, channels, layers, shaken)
    image, values = random.standard_normal((2, 1, channels, *grid))
    blurred, gathered = blur.apply(image), np.ones_like(image)
    blur.add_adjoint(values, gathered)
    gathered -= 1
    assert np.vdot(blurred, values) == pytest.approx(np.vdot(image, gathered), abs=1e-4)
    if blur.acts_on_spectra:
        for source, expected, adjoint in ((image, blurred, False), (values, gathered, True)):
            found = blur.filter(np.fft.rfftn(source[0], axes=(1, 2, 3)), adjoint)
            np.testing.assert_allclose(found, np.fft.rfftn(expected[0], axes=(1, 2, 3)), atol=1e-3)
    for _ in range(10):
        total = np.zeros_like(image)
        blur.add_adjoint(blur.apply(image / np.linalg.norm(image)), total)
        image = total
    assert np.linalg.norm(image) ** 0.5 <= blur.norm * (1 + 1e-6)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("count", [2, 3])
def test_each_plane_is_spread_by_the_kernel_of_its_own_depth(boundary, count):
    grid, layers = (6, 4, 5), tuple(np.random.default_rng(1).random((count, 3, 3, 4)))
    blur = layered(
        {(0, 0): Kernel(layers[0], layers=layers, depth=9)},
        lambda kernels: Convolution({(0, 0): kernels[0, 0].array}, grid, boundary, LIKE),
        np.arange(5, 11),
        LIKE,
    )
    matrices = [blur_matrix(layer, grid, boundary).toarray() for layer in layers]
    expected = varying_matrix(matrices, np.arange(5, 11) / 8)
    np.testing.assert_allclose(matrix_of(blur, grid), expected, atol=1e-12)


@pytest.mark.parametrize("grid", [(3, 5, 7), (2, 4, 6)])
def test_shaking_moves_each_blurred_plane(grid):
    random = np.random.default_rng(2)
    kernel, shifts = random.random((3, 2, 3)), random.normal(0, 1.5, (grid[0], 2))
    blur = ShakenBlur(
        Convolution({(0, 0): kernel}, grid, "periodic", LIKE), shifts[None], grid, LIKE
    )
    expected = shift_matrix(shifts, grid) @ blur_matrix(kernel, grid, "periodic")
    np.testing.assert_allclose(matrix_of(blur, grid), expected, atol=1e-12)


def test_the_reference_shift_by_whole_pixels_is_a_roll():
    plane = np.random.default_rng(3).random((1, 5, 7))
    moved = shift_matrix([(1, -2)], plane.shape) @ plane.ravel()
    np.testing.assert_allclose(moved, np.roll(plane, (1, -2), (1, 2)).ravel())


@pytest.mark.parametrize(("planes", "depth"), [(8, 5), (7, 4), (6, 3)])
def test_the_spanning_blur_does_not_wrap_along_z(planes, depth):
    # So few lateral frequencies all get their matrix, and the kernel is far longer than the pad.
    grid, kernel = (planes, 4, 4), np.random.default_rng(4).random((13, 3, 3))
    found = matrix_of(SpanningBlur({(0, 0): Kernel(kernel)}, grid, depth, (), LIKE), grid)
    np.testing.assert_allclose(found[: 16 * depth], stack_matrix(kernel, grid, depth), atol=1e-5)
    np.testing.assert_allclose(found[16 * depth :], 0, atol=1e-5)


@pytest.mark.parametrize(("layers", "shaken"), [(1, False), (1, True), (3, False), (3, True)])
def test_the_columns_give_the_normal_operator_at_their_frequencies(layers, shaken):
    random, grid = np.random.default_rng(5), (6, 7, 8)
    blur = draw(random, "spanning", grid, 2, layers, shaken)
    spectrum = np.fft.rfftn(random.standard_normal((2, *grid)), axes=(1, 2, 3))
    columns = blur.columns
    found = columns.multiply(columns.multiply(columns.take(spectrum)), adjoint=True)
    expected = columns.take(blur.filter(blur.filter(spectrum, False), True))
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


@given(GRIDS, st.sampled_from([-2, -1]), st.booleans(), st.booleans())
def test_shifted_lines_adjoint_and_norm(grid, axis, wraps, blurred):
    random = np.random.default_rng(0)
    blur = draw(random, "reflect", grid, 1, 1, False) if blurred else Identity()
    shifts = random.normal(0, 2, (1, *grid)).take([0], axis)
    moved = ShiftedLines(blur, shifts, axis, grid, wraps, LIKE)
    image, values = random.standard_normal((2, 1, 1, *grid))
    gathered = np.ones_like(image)
    moved.add_adjoint(values, gathered)
    assert np.vdot(moved.apply(image), values) == pytest.approx(np.vdot(image, gathered - 1))
    assert np.linalg.norm(matrix_of(moved, grid), 2) <= moved.norm * (1 + 1e-9)


@pytest.mark.parametrize("wraps", [False, True])
def test_shifted_lines_move_a_spot(wraps):
    shifts, x = np.array([[-2.3], [0.0], [1.5]]), np.arange(60.0)
    spots = np.exp(-((x - 30 + 0 * shifts) ** 2) / 8)
    moved = ShiftedLines(Identity(), shifts[None], -1, spots.shape, wraps, LIKE)
    expected = np.exp(-((x - 30 - shifts) ** 2) / 8)
    np.testing.assert_allclose(moved.apply(spots[None, None])[0, 0], expected, atol=1e-6)
