"""Small restorations that reach every noise, prior, solver, boundary and automatic choice."""

import numpy as np
from scipy import ndimage

import napari_restore as nr

PSF = np.array([[0, 1, 2, 0], [1, 6, 9, 2], [0, 3, 2, 1]]) / 27
NOISES = {
    "poisson": nr.Poisson(gain=1, offset=0, read_noise=0, background=0),
    "gaussian": nr.Gaussian(8),
    "impulse": nr.Impulse("salt-and-pepper", density=0.2),
    "random-valued": nr.Impulse("random-valued", density=0.2),
    "speckle": nr.Speckle(12),
}
PRIORS = {
    "tv": nr.TV(),
    "anisotropic": nr.TV(isotropic=False),
    "hessian": nr.Hessian(),
    "adaptive": nr.Hessian(adaptive=True),
    "hybrid": nr.Hybrid(),
    "tgv": nr.TGV(),
    "tvq": nr.TVq(),
}


def scene(noise="poisson", shape=(30, 34), psf=PSF, axes=None):
    """Return a noisy image of a bright box on a ramp."""
    truth = np.zeros(shape, np.float32) + np.linspace(20, 60, shape[-1], dtype=np.float32)
    truth[..., shape[-2] // 4 : shape[-2] // 2, shape[-1] // 3 : -4] += 120
    return nr.degrade(truth, psf, noise=NOISES[noise], axes=axes, seed=1)


def case(kind="poisson", shape=(30, 34), **settings):
    psf = None if kind == "speckle" else PSF
    fixed = {"psf": psf, "noise": NOISES[kind], "strength": 0.1, "prior": "tv"}
    return kind, shape, {**fixed, "max_iterations": 15, "tolerance": 0, **settings}


def prepare(name):
    """Return the image and the settings of a case."""
    if name in MICROSCOPES:
        kind, depth, settings = MICROSCOPES[name]
        psf = getattr(nr.psf, kind)(
            **LENS, **depth, shape=(7, 9, 9) if kind == "confocal" else None
        )
        return shaken_stack(), case(psf=psf, **{"prior": PRIORS["adaptive"]} | settings)[2]
    kind, shape, settings = CASES[name]
    return scene(kind, shape, settings["psf"], settings.get("axes")), settings


MASK = np.random.default_rng(0).random((30, 34)) < 0.1
CAMERA = nr.Camera(*np.random.default_rng(0).uniform((0, 1, 0.9), (3, 40, 1.1), (34, 30, 3)).T)
CHANNELS = {"shape": (2, 30, 34), "axes": "CYX"}
STACK = {"shape": (6, 14, 15), "psf": np.stack([PSF, 3 * PSF, PSF]), "spacing": (0.3, 0.1, 0.1)}
MIXING = nr.CrossChannelPSF([[PSF, PSF.T], [PSF.T, PSF]], [[0.8, 0.2], [0.3, 0.7]])
SOLVERS = {
    "admm": case(),
    "admm-adaptive": case(prior=PRIORS["adaptive"]),
    "admm-tvq": case("gaussian", prior="tvq"),
    "admm-tgv": case(prior="tgv", boundary="reflect"),
    "admm-arrays": case(solver=nr.solvers.ADMM(fused=False)),
    "ladmm": case("impulse", solver="ladmm"),
    "ladmm-fixed": case("gaussian", solver=nr.solvers.LADMM(prior_penalty=0.1, data_penalty=1)),
    "ppm": case("gaussian", psf=None, prior="hybrid", solver="ppm"),
    "pladmm": case("gaussian", prior=nr.TGV(coupled=True), solver="pladmm", **CHANNELS),
    "richardson-lucy": case("poisson", solver="richardson-lucy"),
    "pladmm-discrepancy": case("gaussian", prior="tgv", solver="pladmm", strength="discrepancy"),
    "irpamc": case("gaussian", prior="tvq", solver="irpamc"),
}
MODELS = {
    **{
        f"{kind}-{name}": case(kind, prior=prior)
        for kind in ("poisson", "gaussian", "impulse", "speckle")
        for name, prior in PRIORS.items()
    },
    **{name: case(boundary=name) for name in ("periodic", "reflect", "zero")},
    "symmetric-reflect": case(psf=nr.psf.gaussian(5, 1), boundary="reflect"),
    "random-valued": case("random-valued"),
    "exact": case("gaussian", noise=nr.Gaussian(0), psf=None, mask=MASK),
    "mask-bounds": case(mask=MASK, bounds=(25, 150), saturation=190),
    "initial": case(initial=np.full((30, 34), 50.0)),
    "stack": case(prior=PRIORS["adaptive"], **STACK),
    "frames": case(shape=(2, 30, 34), axes="TYX"),
    "film": case(shape=(4, 30, 34), axes="TYX", temporal=0.7, prior=PRIORS["adaptive"]),
    "film-of-stacks": case(**STACK | {"shape": (3, 6, 14, 15)}, axes="TZYX", temporal=0.7),
    "camera": case(noise="poisson", camera=CAMERA),
    "camera-arrays": case(noise="poisson", camera=CAMERA, solver=nr.solvers.ADMM(fused=False)),
    "camera-film": case(
        shape=(4, 30, 34), axes="TYX", temporal=0.7, noise="poisson", camera=CAMERA
    ),
    "camera-second-pass": case(
        psf=None, noise="poisson", camera=CAMERA, prior=nr.TV(second_pass=1)
    ),
    "skewed": case(**STACK, skew=nr.Skew(60, 0.3464, "Y")),
    "skewed-to-coverslip": case(**STACK, skew=nr.Skew(120, 0.3464, coverslip=True)),
    "sparse": case(prior="sparse"),
    "second-pass": case(psf=None, prior=nr.Hessian(adaptive=True, second_pass=0.7)),
    "floor": case(noise=nr.Poisson(1, 0, 0, 0, floor=25)),
    "psf-error": case(prior=PRIORS["adaptive"], psf_error=0.3),
    "local-stop": case(prior=PRIORS["adaptive"], max_iterations=40, tolerance=0.02),
    "coupled": case(prior=nr.TV(coupled=True, adaptive=True), **CHANNELS),
    "cross-channel": case("gaussian", psf=MIXING, **CHANNELS),
}
AUTOMATIC = {
    f"{kind}-{strength}": case(
        kind, noise=NOISES[kind].name, prior="auto", strength=strength, max_iterations=10
    )
    for kind in NOISES
    for strength in ("auto", "discrepancy")
}
LENS = {"na": 0.9, "wavelength_nm": 520, "immersion_index": 1.515, "spacing": (0.4, 0.12, 0.12)}
DEEP = {"sample_index": 1.33, "depth_um": (2, 10)}
# Each is a kind of microscope, its depth, and settings.
MICROSCOPES = {
    "spanning": ("widefield", {}, {}),
    "spanning-tgv": ("widefield", {}, {"prior": "tgv"}),
    "spanning-varying": ("widefield", DEEP, {}),
    "spanning-steady": ("widefield", {}, {"steady": True}),
    "varying": ("confocal", DEEP, {}),
    "varying-arrays": ("confocal", DEEP, {"solver": nr.solvers.ADMM(fused=False)}),
    "varying-steady": ("confocal", DEEP, {"steady": True}),
}
CASES = SOLVERS | MODELS | AUTOMATIC | MICROSCOPES


def shaken_stack():
    """Return smooth blobs whose planes flicker and shake."""
    random = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(4e5 * (random.random((8, 32, 32)) < 0.003), (3, 2, 2)) + 20
    planes = [
        ndimage.shift(plane, random.normal(0, 0.8, 2), mode="nearest") * random.uniform(0.9, 1.1)
        for plane in blobs
    ]
    return random.poisson(planes).astype(np.float32)


def assert_same(found, expected, tolerance):
    """Compare two images, to a fraction of the second's range."""
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.ptp(expected))
