"""A recipe in the words of a paper's methods section."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from .._parameters import Estimated, specs
from .._version import __version__
from ..psf.kernel import PSF, CrossChannelPSF
from ..psf.optics import Optics
from .settings import Settings

_GIBSON = (
    "Gibson and Lanni",
    "Experimental test of an analytical model of aberration in an oil-immersion objective lens "
    "used in three-dimensional light microscopy",
)
_WU = (
    "Wu, Zhang and Tai",
    "Augmented Lagrangian Method for Total Variation Restoration with Non-quadratic Fidelity",
)
_SHEN = (
    "Shen and Ji",
    "Partial Convolution for Total Variation Deblurring and Denoising by New Linearized "
    "Alternating Direction Method of Multipliers with Extension Step",
)
_HUANG = (
    "Huang and colleagues",
    "Video-rate nanoscopy using sCMOS camera-specific single-molecule localization algorithms",
)
_SHI = "Shi, Pang and Yang", "Image Restoration Based on the Hybrid Total-Variation-Type Model"
_SUN = (
    "Sun, Li, Jiang and Quan",
    "Iteratively Reweighted Penalty Alternating Minimization Methods with Continuation for Image "
    "Deblurring",
)
_HE = (
    "He, Hu and Li",
    "A Parallel Linearized ADMM with Application to Multichannel TGV-Based Image Restoration",
)
# The words for each prior and solver, and the paper that it is taken from.
_METHODS: dict[str, tuple[str, tuple[str, str] | None]] = {
    "tv": ("total variation", None),
    "hessian": ("Hessian-norm", None),
    "sparse": ("sparsity and Hessian-norm", None),
    "hybrid": ("hybrid total-variation and Hessian", _SHI),
    "tgv": ("total generalised variation", _HE),
    "tvq": ("non-convex total variation", _SUN),
    "admm": ("the alternating direction method of multipliers", _WU),
    "ladmm": ("linearised ADMM with an extension step", _SHEN),
    "ppm": ("a proximal point method", _SHI),
    "pladmm": ("parallel linearised ADMM", _HE),
    "irpamc": ("iteratively reweighted penalty alternating minimisation", _SUN),
}
_KINDS = {"sted": "STED", "two_photon": "two-photon"}
_OPTICS = {
    "na": "NA {}",
    "immersion_index": "immersion index {}",
    "sample_index": "sample index {}",
    "depth_um": "depth {} µm",
    "wavelength_nm": "emission {} nm",
    "excitation_nm": "excitation {} nm",
    "pinhole_au": "pinhole {} AU",
    "pinhole_spacing": "pinholes {} diameters apart",
    "depletion_nm": "depletion {} nm",
    "saturation_factor": "saturation factor {}",
    "sheet_na": "sheet NA {}",
    "thickness_um": "sheet thickness {} µm",
}
_FAULTS = {
    "row_offsets": "offsets of the rows",
    "column_offsets": "offsets of the columns",
    "row_gains": "the brightness of each row",
    "column_gains": "the brightness of each column",
    "line_shift": "a shift between alternate scan lines",
    "dark_planes": "planes recorded with no light",
    "flicker": "the brightness of each plane",
    "shake": "the sideways shift of each plane",
    "bleaching": "bleaching along Z",
}
_BOUNDARIES = {
    "open": "The specimen was allowed to continue beyond the frame.",
    "periodic": "The image was taken to be periodic.",
    "reflect": "The image was mirrored at its edges.",
    "zero": "The image was taken to be dark beyond its edges.",
}


def methods(
    recipe: Settings,
    device: str,
    iterations: int | None,
    stop_reason: str,
    units: Sequence[str],
    corrected: Collection[str] = (),
) -> str:
    """Write one paragraph on a run, which ends with the papers that it cites."""
    cited: list[tuple[str, str]] = []

    def cite(paper: tuple[str, str] | None) -> str:
        if paper and paper not in cited:
            cited.append(paper)
        return f" [{cited.index(paper) + 1}]" if paper else ""

    def prior(each: Any) -> str:
        words, paper = _METHODS.get(each.name, (each.name, None))
        adaptive = "intensity-adaptive " * getattr(each, "adaptive", False)
        return f"{adaptive}{words}{cite(paper)}{_changed(each, 'adaptive', 'scale')}"

    def psf(each: PSF | None) -> str:
        return _computed(each.optics, cite(_GIBSON)) if each and each.optics else _given(each)

    blurs, solver = recipe.psf, recipe.solver
    voxel = f", at a voxel size of {_numbers(recipe.spacing, ' × ')} µm" if recipe.spacing else ""
    done = "denoised" if blurs is None else "deconvolved"
    sentences = [f"Images were {done} with napari-restore {__version__}{voxel}."]
    if isinstance(blurs, CrossChannelPSF):
        rows = "; ".join(_numbers(row, ", ") for row in blurs.weights.tolist())
        sentences.append(f"Channels were unmixed too, with a row of weights for each ({rows}).")
        blurs = tuple(row[number] for number, row in enumerate(blurs.kernels))
    if blurs is not None:
        sentences.append(f"The point spread function was {_by_channel(blurs, psf)}.")
    sentences += [
        f"The noise model was {_by_channel(recipe.noise, _noise)}.",
    ]
    if recipe.camera:
        maps = (
            "offset and read variance"
            if recipe.camera.gain is None
            else "offset, read variance and gain"
        )
        sentences.append(f"Each pixel had its own {maps}, from a calibration{cite(_HUANG)}.")
    sentences += [
        f"The regulariser was {_by_channel(recipe.prior, prior)}.",
        f"Its strength was {_by_channel(recipe.strength, _numbers)}.",
        *_extras(recipe),
    ]
    if faults := [words for name, words in _FAULTS.items() if name in corrected]:
        sentences.append(f"The model allowed for {_listed(faults)}, as estimated from the data.")
    words, paper = _METHODS["admm" if solver == "auto" else solver.name]
    how = f"{words}{cite(paper)}{'' if solver == 'auto' else _changed(solver)}"
    how += f" on the {device.upper()}"
    how += f", with a tolerance of {recipe.tolerance:g}" if recipe.tolerance else ""
    sentences.append(f"The problem was solved by {how}{_stop(iterations, stop_reason)}.")
    sentences += state_units(units)
    papers = (f'[{n}] {authors}, "{title}".' for n, (authors, title) in enumerate(cited, start=1))
    return " ".join([*sentences, "References:", *papers])


def state_units(units: Sequence[str]) -> list[str]:
    """Give a sentence on a result's units, or none if they are the input's."""
    if set(units) <= {"counts"}:
        return []
    return [f"Above the background, restored intensities are in {_by_channel(tuple(units), str)}."]


def _numbers(values: Any, between: str = " to ") -> str:
    words = (f"{n:.0f}" if 1000 <= abs(n) < 1e7 else f"{n:.4g}" for n in np.ravel(values))
    return between.join(words)


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _by_channel(values: Any, word: Any) -> str:
    """Word a setting once for all the channels that share it."""
    channels: dict[str, list[str]] = {}
    for number, each in enumerate(values if isinstance(values, tuple) else (values,), start=1):
        channels.setdefault(word(each), []).append(_ordinal(number))
    if len(channels) == 1:
        return next(iter(channels))
    parts = (f"{text} in the {_listed(n)} channel" for text, n in channels.items())
    return "; ".join(parts)


def _ordinal(number: int) -> str:
    """Name a channel so that it is clear where the counting starts."""
    endings = {} if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"


def _bracketed(facts: Iterable[str]) -> str:
    return f" ({text})" if (text := ", ".join(facts)) else ""


def _changed(declared: Any, *unsaid: str) -> str:
    """List the parameters that are not at their defaults."""
    values = {name: getattr(declared, name) for name in specs(declared) if name not in unsaid}
    return _bracketed(
        _parameter(name, value)
        for name, value in values.items()
        if value != getattr(type(declared), name)
    )


def _parameter(name: str, value: Any) -> str:
    name = name.replace("_", " ")
    if isinstance(value, bool):
        return name if value else f"not {name}"
    return f"{name} {value if isinstance(value, str) else _numbers(value)}"


def _noise(noise: Any) -> str:
    facts = []
    for name, spec in specs(noise).items():
        value = getattr(noise, name)
        if name in ("hot_pixels", "detect"):
            facts += [("impulses" if name == "detect" else "hot pixels") + " masked"] * (
                value is True
            )
        elif name == "censored":
            continue
        elif name == "background" and isinstance(value, Estimated):
            facts.append(f"{name} estimated in each image")
        elif value not in (None, "auto"):
            facts.append(f"{_parameter(name, value)} {spec.unit}".strip())
    name = noise.name.capitalize() if noise.name in ("poisson", "gaussian") else noise.name
    return name + _bracketed(facts)


def _computed(optics: Optics, citation: str) -> str:
    kind = _KINDS.get(optics.kind, optics.kind.replace("_", "-"))
    values = {name: getattr(optics, name) for name in _OPTICS}
    facts = (_OPTICS[name].format(_numbers(value)) for name, value in values.items() if value)
    text = f"computed for a {kind} microscope{citation}{_bracketed(facts)}"
    found = []
    if optics.effective_na:
        found.append(f"an effective NA of {optics.effective_na:g}")
    terms = {"spherical aberration": optics.spherical}
    terms |= {name: float(np.hypot(*getattr(optics, name))) for name in ("coma", "astigmatism")}
    found += [f"{name} of {_numbers(n)} rad RMS" for name, n in terms.items() if np.any(n)]
    return f"{text}, and fitted with {_listed(found)}" if found else text


def _given(psf: PSF | None) -> str:
    if psf is None or psf.array.size == 1:
        return "left out"
    text = f"given as an image of {' × '.join(map(str, psf.shape))} voxels"
    return text + ", and continued through the stack" * (psf.extend is True)


def _extras(recipe: Settings) -> list[str]:
    """Word the settings that are not part of every run."""
    sentences = [_BOUNDARIES[recipe.boundary]] * (recipe.psf is not None)
    if any(isinstance(level, float) for level in np.ravel(np.array(recipe.saturation, object))):
        levels = _by_channel(recipe.saturation, _level)
        sentences.append(f"The level from which voxels were taken as saturated was {levels}.")
    if np.any(recipe.temporal):
        weights = _by_channel(recipe.temporal, lambda weight: _numbers(float(weight)))
        sentences.append(f"The regulariser also ran along time, with a weight of {weights}.")
    if recipe.masked:
        sentences.append("Voxels under a mask were left out of the data.")
    if isinstance(recipe.bounds, tuple):
        ends = zip(("at least", "at most"), recipe.bounds, strict=True)
        limits = [f"{words} {_numbers(end)}" for words, end in ends if end is not None]
        sentences += [f"The result was held to {' and '.join(limits)}."] * bool(limits)
    return sentences


def _level(level: Any) -> str:
    return _numbers(level) if isinstance(level, float) else "not reached"


def _stop(iterations: int | None, reason: str) -> str:
    if reason == "cancelled":
        return ", and was cancelled before it had converged"
    if not iterations:
        return ""
    verb = "converged within" if reason == "converged" else "was stopped after"
    return f", and {verb} {iterations} iterations"
