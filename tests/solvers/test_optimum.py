"""Every solver, through the public API, against CVXPY's optimum of the documented objective."""

import itertools

import numpy as np
import pytest
from reference import Case

NOISES = ("gaussian", "poisson", "camera", "impulse", "speckle", "exact", "discrepancy")
PRIORS = ("tv", "anisotropic", "hessian", "blend", "edges", "tgv")
SETTINGS = (
    {},
    {"masked": True, "spaced": True, "bounded": True, "shape": (3, 4, 5), "blur": "even"},
    {"boundary": "reflect", "spaced": True, "peak": 255.0},
    {"boundary": "zero", "masked": True, "blur": "even", "peak": 5.0},
    {"boundary": "reflect", "bounded": True, "blur": "symmetric", "peak": 5000.0},
)


def pairs():
    """Each noise with each prior, under settings that rotate so that every one meets both."""
    for seed, (noise, prior) in enumerate(itertools.product(NOISES, PRIORS)):
        settings = {"shape": (7, 8), **SETTINGS[seed % len(SETTINGS)]}
        if noise == "speckle":
            settings["blur"] = None
        if prior == "edges":
            settings["masked"] = False
        yield Case(noise, prior, seed=seed, **settings)


TWO_CHANNELS = {"channels": 2, "shape": (6, 7)}
OTHERS = [
    Case("poisson", "tgv", "cross", coupled=True, masked=True, bounded=True, **TWO_CHANNELS),
    Case("camera", "hessian", "cross", "reflect", **TWO_CHANNELS),
    Case("discrepancy", "tgv", "cross", coupled=True, bounded=True, peak=255.0, **TWO_CHANNELS),
    Case("impulse", "anisotropic", coupled=True, **TWO_CHANNELS),
    Case("gaussian", "edges", coupled=True, peak=1.0, **TWO_CHANNELS),
    Case("speckle", "tv", None, coupled=True, **TWO_CHANNELS),
    Case("exact", "tv", None, "reflect", masked=True, peak=1.0),
    Case("gaussian", "blend", None, "open", masked=True),
    Case("poisson", "tv", boundary="open", bounded=True, shape=(7, 8)),
    Case("gaussian", "hessian", "even", "open", masked=True, spaced=True, shape=(7, 8)),
    Case("poisson", "hessian", boundary="reflect", shape=(4, 4, 5), spaced=True, bounded=True),
    Case("poisson", "tv", peak=1.0, bounded=True),
]
DENOISING = [
    Case(prior="tv", blur=None, boundary="reflect", bounded=True),
    Case(prior="anisotropic", blur=None, shape=(4, 5, 6), spaced=True),
    Case(prior="hessian", blur=None, peak=1.0, smoothing=0.3),
    Case(prior="blend", blur=None, boundary="reflect", coupled=True, **TWO_CHANNELS),
    Case(prior="edges", blur=None, boundary="open", peak=255.0),
    Case("discrepancy", "tv", None),
]
LIMITS = {"max_iterations": 5000, "tolerance": 1e-6}


@pytest.mark.parametrize("case", [*pairs(), *OTHERS], ids=str)
def test_the_general_solvers_reach_the_optimum(case):
    # Neither linearized solver has code for any one pair, so the pairs are shared between them.
    linearized = ["ladmm", "pladmm"]
    if case not in OTHERS:
        linearized = [linearized[(NOISES.index(case.noise) + PRIORS.index(case.prior)) % 2]]
    for solver in ("admm", *linearized):
        assert case.gap(case.restore(solver=solver, **LIMITS).image) < 1e-4, solver


@pytest.mark.parametrize("case", DENOISING, ids=str)
def test_ppm_reaches_the_optimum(case):
    assert case.gap(case.restore(solver="ppm", max_iterations=5000, tolerance=1e-8).image) < 1e-4


@pytest.mark.parametrize("solver", ["admm", "ladmm", "pladmm"])
@pytest.mark.parametrize(
    "case", [Case("poisson", "hessian", peak=5000.0), Case("discrepancy", peak=1.0)], ids=str
)
def test_float32_stays_at_the_optimum_long_after_reaching_it(case, solver):
    result = case.restore(np.float32, solver=solver, max_iterations=1000, tolerance=0)
    assert case.gap(result.image) < 1e-4


def test_the_reference_tells_a_wrong_strength_from_the_right_one():
    case = Case("poisson", "tgv")
    assert case.gap(case.restore(strength=1.2 * case.strength, **LIMITS).image) > 1e-4
