import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import MODES, convolve, differences, hessian_matrices
from scipy import ndimage

from napari_restore import operators
from napari_restore.operators import Convolution, Identity

STENCILS = ("gradient", "hessian", "gradient_less_field", "symmetrised_gradient")


def shapes(longest):
    """An image's shape and a kernel's, in 2-D or 3-D."""

    def sides(ndim, most):
        return st.tuples(*[st.integers(1, most)] * ndim)

    return st.one_of(
        st.tuples(sides(2, 7), sides(2, longest)), st.tuples(sides(3, 4), sides(3, longest // 2))
    )


def dense(operator, shape):
    """The matrices of an operator and of its adjoint, found by probing each."""
    size = np.prod(shape)
    forward = np.transpose([operator.apply(u.reshape(shape)).ravel() for u in np.eye(size)])
    backward = np.zeros((len(forward), *shape))
    for unit, total in zip(np.eye(len(forward)), backward, strict=True):
        operator.add_adjoint(unit.reshape(-1, *shape[1:]), total)
    return forward, backward.reshape(-1, size).T


def assert_contract(operator, shape):
    forward, backward = dense(operator, shape)
    np.testing.assert_allclose(backward, forward.T, atol=1e-12)
    assert np.linalg.norm(forward, 2) <= operator.norm * (1 + 1e-9)


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize("size", [(3, 5), (4, 2), (1, 6), (2, 3, 4)])
def test_blur_is_scipys_convolution(boundary, size):
    random = np.random.default_rng(0)
    image, kernel = random.random((7, 8, 9)[-len(size) :]), random.random(size)
    blurred = Convolution({(0, 0): kernel}, image.shape, boundary, image).apply(image[None, None])
    expected = ndimage.convolve(image, kernel, mode=MODES[boundary])
    np.testing.assert_allclose(blurred[0, 0], expected, atol=1e-12)


@pytest.mark.parametrize("boundary", MODES)
@given(shapes(longest=16))
def test_blur_takes_kernels_larger_than_the_image(boundary, sizes):
    image, kernel = (np.random.default_rng(1).random(shape) for shape in sizes)
    blurred = Convolution({(0, 0): kernel}, image.shape, boundary, image).apply(image[None, None])
    np.testing.assert_allclose(blurred[0, 0], convolve(image, kernel, boundary), atol=1e-10)


@pytest.mark.parametrize("boundary", MODES)
def test_a_point_becomes_the_kernel_with_its_origin_at_half_the_size(boundary):
    image, kernel = np.zeros((1, 1, 9, 9)), np.arange(1.0, 13).reshape(4, 3)
    image[..., 4, 4] = 1
    blurred = Convolution({(0, 0): kernel}, (9, 9), boundary, image).apply(image)
    np.testing.assert_allclose(blurred[0, 0, 2:6, 3:6], kernel, atol=1e-12)


@pytest.mark.parametrize("boundary", MODES)
def test_cross_channel_blur_carries_the_second_index_into_the_first(boundary):
    random = np.random.default_rng(2)
    image = random.random((2, 8, 9))
    kernels = {(0, 0): random.random((3, 3)), (0, 1): random.random((4, 5))}
    blurred = Convolution(kernels, (8, 9), boundary, image).apply(image[None])[0]
    expected = sum(convolve(image[j], kernel, boundary) for (_, j), kernel in kernels.items())
    np.testing.assert_allclose(blurred, [expected, np.zeros((8, 9))], atol=1e-12)


@pytest.mark.parametrize("boundary", MODES)
@given(shapes(longest=9), st.integers(1, 2))
def test_blur_has_its_adjoint_and_norm_bound(boundary, sizes, channels):
    random, (grid, size) = np.random.default_rng(3), sizes
    pairs = itertools.product(range(channels), repeat=2)
    kernels = {pair: random.random(size) ** 4 - 0.05 for pair in pairs}
    assert_contract(Convolution(kernels, grid, boundary, np.zeros(1)), (1, channels, *grid))


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
@pytest.mark.parametrize("name", STENCILS)
@pytest.mark.parametrize("grid", [(4, 6), (1, 5), (2, 2), (3, 2, 4)])
def test_stencils_have_their_adjoint_and_norm_bound(name, boundary, grid):
    stencil = getattr(operators, name)((0.4, 1.0, 0.7)[-len(grid) :], boundary)
    assert_contract(stencil, (1 + len(grid), 1, *grid))


def test_the_identity_takes_the_image_alone():
    assert_contract(Identity(), (3, 2, 2, 3))
    np.testing.assert_array_equal(dense(Identity(), (2, 1, 2, 2))[0], np.eye(4, 8))


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
@pytest.mark.parametrize("grid", [(5, 6), (3, 4, 5)])
def test_stencils_are_the_documented_differences(boundary, grid):
    scales, axes = (0.4, 1.0, 0.7)[-len(grid) :], range(len(grid))
    forward, backward, second = differences(grid, scales, boundary == "periodic")
    unknowns = np.random.default_rng(4).random((1 + len(grid), 1, *grid))
    image, *field = unknowns.reshape(len(unknowns), -1)
    expected = {
        "gradient": [matrix @ image for matrix in forward],
        "hessian": [matrix @ image for matrix in hessian_matrices(forward, backward, second)],
        "gradient_less_field": [forward[a] @ image - field[a] for a in axes],
        "symmetrised_gradient": [
            (backward[a] @ field[b] + backward[b] @ field[a]) / 2 for a in axes for b in axes
        ],
    }
    for name, components in expected.items():
        values = getattr(operators, name)(scales, boundary).apply(unknowns)
        lengths = np.linalg.norm(values, axis=0).ravel()
        np.testing.assert_allclose(lengths, np.linalg.norm(components, axis=0), atol=1e-12)
