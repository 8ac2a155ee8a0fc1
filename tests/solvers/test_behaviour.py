import numpy as np
import pytest
from reference import Case, convolve
from scipy import special
from skimage import data

import napari_restore as nr
from napari_restore.solvers import ADMM, IRPAMC, LADMM, PLADMM, fused, fused_terms

DENOISING = Case(blur=None, shape=(20, 24))
FITTING = {"admm": "tv", "ladmm": "tv", "pladmm": "tv", "ppm": "tv", "irpamc": "tvq"}


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (Case("camera", "hessian", "even", "open", (4, 5, 6), masked=True, bounded=True), {}),
        (Case("poisson", boundary="open"), {"prior": nr.Hessian(adaptive=True)}),
        (Case("gaussian", "edges", "symmetric", "reflect", spaced=True), {}),
        (Case("impulse", "anisotropic", boundary="zero", masked=True), {}),
        (Case("exact", "tgv", masked=True, bounded=True), {}),
        (Case("gaussian", "tgv", None, "reflect", (3, 4, 5), spaced=True), {}),
        (Case("gaussian", "tv", None, shape=(1, 9)), {"max_iterations": 5}),
        (Case("gaussian", "tv"), {"prior": nr.TVq(), "max_iterations": 130}),
        (Case("camera", "hessian", "cross", "open", (3, 4, 5), 3, bounded=True), {}),
        (Case("poisson", "tgv", "cross", "reflect", channels=2, coupled=True), {}),
        (Case("poisson", channels=3), {"prior": nr.Hessian(adaptive=True, coupled=True)}),
        (Case("gaussian", "edges", None, channels=2, coupled=True, bounded=True), {}),
        (
            Case("poisson", blur="cross", channels=2),
            {"prior": nr.TV(adaptive=True), "strength": [0.01, 0.1]},
        ),
    ],
    ids=str,
)
def test_fused_kernels_take_the_same_steps_as_the_array_form(case, options):
    limits = {"max_iterations": 25, "tolerance": 0, **options}
    found, plain = (case.restore(solver=ADMM(fused=form), **limits) for form in (True, False))
    np.testing.assert_allclose(found.image, plain.image, atol=1e-7 * case.peak)
    np.testing.assert_allclose(found.history["change"], plain.history["change"], 1e-4, 1e-9)


@pytest.mark.parametrize("prior", [nr.Hessian(adaptive=True), nr.Hybrid(), nr.TV(False)], ids=repr)
def test_what_saves_memory_on_a_large_grid_changes_next_to_nothing(prior, monkeypatch):
    case = Case("camera", boundary="open", shape=(4, 5, 6), masked=True, peak=5000.0)

    def solve():
        return case.restore(np.float32, prior=prior, max_iterations=60, tolerance=0).image

    plain = solve()
    monkeypatch.setattr(fused, "_BORROWING_VOXELS", 0)
    np.testing.assert_allclose(solve(), plain, atol=1e-5 * np.ptp(plain))
    monkeypatch.setattr(fused_terms, "PACKED_VOXELS", 0)
    assert 0 < np.abs(solve() - plain).max() < 2e-4 * np.ptp(plain)


def test_a_packed_state_reaches_the_optimum(monkeypatch):
    monkeypatch.setattr(fused_terms, "PACKED_VOXELS", 0)
    case = Case("poisson", "hessian", peak=5000.0)
    result = case.restore(np.float32, tolerance=1e-5)
    assert result.stop_reason == "converged"
    assert case.gap(result.image) < 1e-4


@pytest.mark.parametrize("count", [1, 7, 163])
@pytest.mark.parametrize("solver", FITTING)
def test_no_tolerance_runs_exactly_the_iterations_asked_for(solver, count):
    result = DENOISING.restore(
        solver=solver, prior=FITTING[solver], max_iterations=count, tolerance=0
    )
    assert (result.iterations, result.stop_reason) == (count, "max_iterations")
    assert "change" in result.history
    for figures in result.history.values():
        assert len(figures) == count
        assert np.isfinite(figures).all()


@pytest.mark.parametrize(
    ("case", "options", "solvers"),
    [
        (Case("poisson", blur="wide", shape=(20, 24)), {"prior": "auto"}, ["ladmm", "pladmm"]),
        (Case("impulse", blur="wide", shape=(20, 24), masked=True), {}, ["ladmm", "pladmm"]),
        (Case(prior="edges", blur=None, shape=(20, 24)), {}, ["ladmm", "pladmm", "ppm"]),
    ],
    ids=str,
)
def test_at_default_limits_each_solver_agrees_with_admm(case, options, solvers):
    expected = case.restore(np.float32, **options).image
    for solver in solvers:
        result = case.restore(np.float32, solver=solver, **options)
        assert result.stop_reason == "converged"
        assert np.std(result.image - expected) < 0.03 * np.std(expected), solver


def test_adapted_penalties_do_not_set_pladmm_swinging_under_a_wide_blur():
    truth, sizes = data.astronaut()[40:200:2, 150:310:2], (13, 21, 31)
    kernels = [[nr.psf.box(size), nr.psf.box(size + 4), nr.psf.motion(size, 45)] for size in sizes]
    psf = nr.CrossChannelPSF(kernels, 0.2 + 0.4 * np.eye(3))
    shared = {"noise": nr.Gaussian(8), "axes": "YXS", "boundary": "periodic"}
    image = nr.degrade(truth, psf, seed=0, **shared)
    model = {"prior": nr.TGV(coupled=True), "strength": "discrepancy", "bounds": (0, 255)}
    best = nr.restore(image, psf, **model, **shared).image
    result = nr.restore(image, psf, solver="pladmm", max_iterations=300, **model, **shared).image
    assert np.std(result - best) < 0.25 * np.std(image - best)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_extension_step_converges_where_plain_ladmm_does_not():
    case = Case("impulse", masked=True, peak=1.0, smoothing=0.25)

    def gap(ratio, extension):
        solver = LADMM(10, 200, proximal_ratio=ratio, extension=extension)
        try:
            return case.gap(case.restore(solver=solver, max_iterations=4000, tolerance=1e-7).image)
        except ValueError as error:
            return np.inf if "diverged" in str(error) else np.nan

    assert gap(0.3, extension=True) < 1e-4
    assert gap(1.0, extension=False) < 1e-4
    assert gap(0.3, extension=False) > 1e-2


def test_the_extension_step_converges_at_a_low_ratio_with_adapted_penalties_too():
    case = Case("impulse", masked=True)
    result = case.restore(solver=LADMM(proximal_ratio=0.3), max_iterations=4000, tolerance=1e-7)
    assert case.gap(result.image) < 1e-4


@pytest.mark.parametrize("solver", [ADMM(20, 100, relaxation=1), PLADMM(4, 40)], ids=repr)
def test_fixed_penalties_reach_the_optimum_too(solver):
    case = Case(peak=1.0)
    assert case.gap(case.restore(solver=solver, max_iterations=4000, tolerance=1e-7).image) < 1e-4


@pytest.mark.parametrize("warm", [True, False])
@pytest.mark.parametrize(
    "case",
    [Case(), Case(boundary="open", masked=True), Case(boundary="reflect", shape=(4, 5, 6))],
    ids=str,
)
def test_irpamcs_energy_descends_once_its_penalty_is_capped(case, warm):
    result = case.restore(prior="tvq", solver=IRPAMC(warm), max_iterations=250, tolerance=0)
    energy = np.array(result.history["energy"])[np.equal(result.history["penalty"], 1000)]
    assert len(energy) > 50
    assert (np.diff(energy) <= 1e-12 * energy[0]).all()
    assert energy[-1] < energy[0]


@pytest.mark.parametrize("solver", ["admm", "irpamc", "ladmm", "pladmm"])
def test_tvq_keeps_the_height_of_steps_that_tv_lowers(solver):
    truth, psf = np.zeros((24, 24)), nr.psf.gaussian(5, 1)
    truth[4:10, 4:12], truth[14:20, 8:13] = 1, 0.6
    noise = nr.Gaussian(0.02)
    image = nr.degrade(truth, psf, noise=noise, boundary="periodic", seed=0)

    def error(strength, **settings):
        result = nr.restore(
            image, psf, noise=noise, strength=strength, boundary="periodic", **settings
        )
        return np.linalg.norm(result.image - truth)

    convex = min(error(strength, prior=nr.TV(False)) for strength in (0.05, 0.1, 0.2, 0.4))
    assert error(0.2, prior="tvq", solver=solver) < 0.8 * convex


@pytest.mark.parametrize("boundary", ["periodic", "reflect"])
def test_channels_mixed_beyond_telling_apart_share_the_light(boundary):
    case, psf = Case(blur="symmetric", boundary=boundary), nr.psf.gaussian(3, 1)
    settings = {"noise": nr.Gaussian(4), "strength": 0.2, "boundary": boundary, "tolerance": 1e-5}
    image = case.image[0].astype(np.float32)
    mixing = nr.CrossChannelPSF([[psf] * 2] * 2, np.full((2, 2), 0.5))
    result = nr.restore([image, image], mixing, axes="CYX", **settings).image
    np.testing.assert_allclose(result, [nr.restore(image, psf, **settings).image] * 2, atol=0.5)


def test_tvq_at_a_power_of_one_is_anisotropic_tv():
    case = Case(prior="anisotropic")
    assert case.gap(case.restore(prior=nr.TVq(q=1), tolerance=1e-7).image) < 1e-4


@pytest.mark.parametrize("noise", ["poisson", "speckle"])
def test_discrepancy_leaves_the_data_term_at_its_expected_value(noise):
    case = Case(noise, blur="lopsided" if noise == "poisson" else None, shape=(30, 30), peak=300.0)
    image = case.restore(strength="discrepancy").image[0]
    seen = case.image[0]
    if noise == "poisson":
        losses, expected = (
            special.kl_div(seen, convolve(image, case.kernels[0, 0], "periodic")),
            0.5,
        )
    else:
        draws = np.random.default_rng(0).gamma(10, 0.1, 10**6)
        losses = seen / image - np.log(seen / image) - 1
        expected = np.mean(draws - np.log(draws) - 1)
    assert losses.mean() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"channels": 2}], ids=str)
def test_a_constrained_solve_reports_the_strength_that_gives_its_image(options):
    case, limits = Case("discrepancy", **options), {"tolerance": 1e-7}
    result = case.restore(solver="pladmm", **limits)
    again = case.restore(strength=result.strength, **limits)
    np.testing.assert_allclose(again.image, result.image, atol=1e-3 * case.peak)


@pytest.mark.parametrize(
    ("case", "options", "reason"),
    [
        (Case(), {"solver": "ppm"}, "no blur"),
        (Case(blur=None, masked=True), {"solver": "ppm"}, "no mask"),
        (Case("poisson", blur=None), {"solver": "ppm"}, "Gaussian noise"),
        (Case("exact", blur=None), {"solver": "ppm"}, "sigma above 0"),
        (Case(prior="tgv", blur=None), {"solver": "ppm"}, "TGV"),
        (Case(), {"solver": "irpamc"}, "TV-q prior alone"),
        (Case("impulse"), {"solver": "irpamc", "prior": "tvq"}, "Gaussian noise"),
        (Case(bounded=True), {"solver": "irpamc", "prior": "tvq"}, "unbounded"),
        (Case("speckle"), {}, "does not commute with a blur"),
    ],
    ids=str,
)
def test_a_refusal_gives_its_reason(case, options, reason):
    with pytest.raises(ValueError, match=reason):
        case.restore(**options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [nr.solvers.ADMM, nr.solvers.LADMM, nr.solvers.PLADMM])
def test_a_solver_that_crawls_under_high_penalties_does_not_say_that_it_converged(kind):
    truth, psf = np.pad(np.full((12, 12), 204.0), 6, constant_values=51), nr.psf.gaussian(7, 5)
    noise = nr.Impulse("salt-and-pepper", density=0.3, detect=False)
    image = nr.degrade(truth / 255, psf, noise=noise, boundary="periodic", seed=0) * 255
    settings = {"noise": noise, "strength": 1 / 13, "boundary": "periodic", "max_iterations": 200}
    result = nr.restore(image, psf, solver=kind(2e3, 1e4), tolerance=1e-3, **settings)
    assert np.std(result.image - truth) > 20
    assert result.stop_reason == "max_iterations"
