"""The skewed forward model, against matrices that share no code with it."""

import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import blur_matrix, differences
from reference_planes import shift_matrix

import napari_restore as nr
from napari_restore.model.movement import data_operator
from napari_restore.run import Restorer
from napari_restore.solvers import ADMM

KERNEL = 0.1 + np.random.default_rng(0).random((3, 1, 3)) ** 2
KERNEL /= KERNEL.sum()


def recipe_for(shift, axis="X", **more):
    """Planes are one pixel apart, and each is displaced by `shift` pixels."""
    skew = nr.Skew(
        math.degrees(math.atan2(1, shift)), math.hypot(1, shift), axis, direction="trust"
    )
    psf = nr.PSF(KERNEL, centre=False)
    fixed = {"noise": nr.Gaussian(4), "prior": "tv", "strength": 0.3, "correct": None}
    return nr.Recipe(psf, spacing=(1, 1), skew=skew, **fixed | more)


@given(st.floats(-3, 3), st.sampled_from("XY"), st.integers(0, 50))
def test_the_adjoint_is_the_adjoint(shift, axis, first):
    (model,) = Restorer(np.ones((5, 6, 7)), recipe_for(shift, axis)).job.models
    blur = data_operator(model.placed([(first, 0)] * 3), (5, 6, 7), np.ones((1, 1, 1, 1)))
    image, data = np.random.default_rng(first).random((2, 1, 1, *model.blur.grid((5, 6, 7))))
    back = np.zeros_like(image)
    blur.add_adjoint(data, back)
    assert np.vdot(blur.apply(image), data) == pytest.approx(np.vdot(image, back), rel=1e-12)


@pytest.mark.parametrize("shift", [1.3, -2.0])
def test_the_result_is_the_optimum_on_the_upright_grid(shift):
    depth, height, width = shape = (4, 1, 9)
    data = 100 * np.random.default_rng(1).random(shape)
    grid = Restorer(data, recipe_for(shift)).job.models[0].blur.grid(shape)
    places = shift * np.arange(depth) - min(shift * (depth - 1), 0)
    starts = np.round(places).astype(int)
    moves = np.zeros((grid[0], 2))
    moves[:depth, 1] = starts - places
    columns = (starts[:, None] + np.arange(width)) % grid[2]
    seen = np.ravel_multi_index((np.arange(depth)[:, None], 0, columns), grid).ravel()
    forward = (shift_matrix(moves, grid) @ blur_matrix(KERNEL, grid, "periodic"))[seen]
    image = cp.Variable(math.prod(grid))
    slopes = cp.vstack([each @ image for each in differences(grid, (1, 1, 1), True)[0]])
    misfit = cp.sum_squares(forward @ image - data.ravel()) / (2 * 4)
    cp.Problem(cp.Minimize(misfit + 0.3 * cp.sum(cp.norm(slopes, axis=0)))).solve("CLARABEL")

    for solver in (ADMM(), ADMM(fused=False)):
        result = recipe_for(shift, solver=solver, max_iterations=1500, tolerance=1e-5).apply(data)
        assert result.image.shape == (depth, height, width + math.ceil(abs(shift) * (depth - 1)))
        found = [plane[0, at : at + width] for plane, at in zip(result.image, starts, strict=True)]
        np.testing.assert_allclose(
            np.ravel(found), image.value[seen], atol=0.3, err_msg=str(solver)
        )


def test_a_camera_s_noisy_pixels_stay_with_their_planes():
    variance = np.ones((8, 16))
    variance[:, 5] = 1e8
    camera = nr.Camera(np.zeros((8, 16)), variance, np.ones((8, 16)))
    data = np.random.default_rng(0).poisson(50, (6, 8, 16)) + 200.0 * (variance > 1)
    noise = nr.Poisson(background=0, hot_pixels=False)
    result = recipe_for(2.0, noise=noise, camera=camera, strength=0.05, saturation=None).apply(data)
    assert result.image.max() < 80
