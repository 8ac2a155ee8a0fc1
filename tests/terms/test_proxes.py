import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from napari_restore.terms import fidelities
from napari_restore.terms.functions import Box, Norm, PowerNorm

SHIFT, WEIGHT = 0.5, 1.5
LOSSES = {
    fidelities.KullbackLeibler: lambda x, f: special.kl_div(f + SHIFT, x + SHIFT),
    fidelities.Squared: lambda x, f: (x - f) ** 2 / 2,
    fidelities.Absolute: lambda x, f: abs(x - f),
    fidelities.LogGamma: lambda x, f: x - f + np.exp(f - x) - 1,
}
steps = st.floats(-4, 4).map(lambda power: 10.0**power)


def fidelity(kind, data, dtype=float, **others):
    numbers = (np.array(value, dtype).reshape(1, 1, -1) for value in (data, WEIGHT, SHIFT))
    return kind(*numbers, **others)


@pytest.mark.parametrize("kind", LOSSES)
@given(st.floats(-10, 10), st.floats(-SHIFT, 8), steps)
def test_a_data_terms_prox_is_the_numerical_minimiser(kind, value, data, step):
    def objective(x):
        return step * WEIGHT * LOSSES[kind](x, data) + (x - value) ** 2 / 2

    low = -SHIFT if kind is fidelities.KullbackLeibler else -11
    best = optimize.minimize_scalar(objective, bounds=(low, 11), options={"xatol": 1e-10}).x
    found = fidelity(kind, data).prox(np.full((1, 1, 1, 1), value), step)
    assert found.item() == pytest.approx(best, abs=1e-5)


@given(st.floats(-10, 10), st.sampled_from([1.0, 3.0, 5.0]), steps)
def test_a_censored_voxel_pulls_one_way_only(value, data, step):
    def objective(x):
        seen = {1.0: max(x, data), 3.0: x, 5.0: min(x, data)}[data]
        return step * WEIGHT * LOSSES[fidelities.KullbackLeibler](seen, data) + (x - value) ** 2 / 2

    low = -11 if data == 1 else -SHIFT
    best = optimize.minimize_scalar(objective, bounds=(low, 11), options={"xatol": 1e-10}).x
    censored = fidelity(fidelities.KullbackLeibler, data, censoring=(1.0, 5.0))
    assert censored.prox(np.full((1, 1, 1, 1), value), step).item() == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("kind", LOSSES)
def test_a_loss_is_the_documented_one(kind):
    data, prediction = np.array([-SHIFT, 0.2, 3.0]), np.array([1.0, 0.2, 2.0])
    found = fidelity(kind, data).loss(prediction, data).ravel()
    np.testing.assert_allclose(found, LOSSES[kind](prediction, data), atol=1e-12)


@pytest.mark.parametrize("kind", [*LOSSES, fidelities.Exact])
def test_an_untrusted_voxel_is_left_alone(kind):
    found = fidelity(kind, [np.nan, 1.0]).prox(np.full((1, 1, 1, 2), 3.0), 0.7).ravel()
    assert found[0] == 3
    assert 1 <= found[1] < 3


def test_the_poisson_prox_does_not_cancel_in_float32():
    term = fidelities.KullbackLeibler(*np.float32([1e-3, 1, 0]).reshape(3, 1, 1, 1))
    found = term.prox(np.full((1, 1, 1, 1), -1e4, np.float32), 1.0)
    assert found.dtype == np.float32
    assert found.item() == pytest.approx(1e-3 / (1e4 + 1), rel=1e-5)


@pytest.mark.parametrize("budget", [0.3, 100.0])
def test_a_budget_projects_and_reports_the_matching_weight(budget):
    data, values = np.array([1.0, np.nan, 2.0, 0.0]), np.array([2.0, 5.0, 0.0, 1.0])
    x, known = cp.Variable(4), [0, 2, 3]
    spent = WEIGHT * cp.sum_squares(x[known] - data[known]) / 2
    cp.Problem(cp.Minimize(cp.sum_squares(x - values)), [spent <= budget]).solve(cp.CLARABEL)
    term = fidelity(fidelities.BoundedMisfit, data, bound=budget)
    found = term.prox(values.reshape(1, 1, 1, -1), 0.4)
    np.testing.assert_allclose(found.ravel(), x.value, atol=1e-4)
    plain = fidelity(fidelities.Squared, data)
    np.testing.assert_allclose(plain.prox(values, 0.4 * term.multiplier).ravel(), found.ravel())


@pytest.mark.parametrize("coupled", [False, True])
def test_a_norms_prox_is_the_numerical_minimiser(coupled):
    random = np.random.default_rng(0)
    values = random.standard_normal((3, 2, 1, 8))
    values[..., 0] = 0
    voxel_weights = 2 * random.random((1 if coupled else 2, 1, 8))
    channel_weights = None if coupled else np.reshape([1.0, 0.4], (2, 1, 1))
    norm = Norm(1.5, channel_weights, voxel_weights, coupled)
    columns = values.reshape(6, 8) if coupled else values.reshape(3, 16)
    weights = (1.5 * voxel_weights * (1 if coupled else channel_weights)).ravel()
    x = cp.Variable(columns.shape)
    objective = 0.8 * weights @ cp.norm(x, axis=0) + cp.sum_squares(x - columns) / 2
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    np.testing.assert_allclose(norm.prox(values, 0.8).ravel(), x.value.ravel(), atol=2e-4)


def test_a_box_clips_each_channel_to_its_own_ends():
    box = Box(np.reshape([0, -np.inf], (2, 1)), np.reshape([1, 0.5], (2, 1)))
    found = box.prox(np.array([[-3, 0.7, 3]] * 2), 1.0)
    np.testing.assert_array_equal(found, [[0, 0.7, 1], [-3, 0.5, 0.5]])


@given(st.floats(0.1, 1), st.floats(0, 5), st.floats(0.01, 100))
def test_the_power_norms_weight_is_the_slope_of_its_energy(power, length, scale):
    norm = PowerNorm(2.0, None, np.ones((1, 1, 1)), False, power, scale)
    values = np.full((1, 1, 1, 1), length * scale)
    assert norm.energy(values) == pytest.approx(2 * scale * (length + 0.1) ** power)
    norm.linearise(values)
    slope = (norm.energy(values + 1e-7 * scale) - norm.energy(values)) / (1e-7 * scale)
    assert norm.weighted(1.0).item() == pytest.approx(slope, rel=1e-4)
