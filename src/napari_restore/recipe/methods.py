"""A recipe in the words of a paper's methods section.

Each clause stands once, with the channels' values between slashes. The paragraph stays within 150
words for four channels, and leaves the priors' and solvers' own parameters to the recipe.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._parameters import Estimated, specs
from .._version import __version__
from ..psf.kernel import PSF, CrossChannelPSF
from .references import REFERENCES
from .settings import PER_CHANNEL, Settings

_WORDS = {
    "tv": "total variation",
    "hessian": "Hessian norm",
    "sparse": "sparsity with Hessian norm",
    "hybrid": "hybrid TV-Hessian",
    "tgv": "total generalised variation",
    "tvq": "non-convex total variation",
    "admm": "ADMM",
    "ladmm": "linearised ADMM",
    "ppm": "a proximal point method",
    "pladmm": "parallel linearised ADMM",
    "irpamc": "reweighted alternating minimisation",
    "richardson-lucy": "Richardson-Lucy",
    "poisson": "Poisson",
    "gaussian": "Gaussian",
    "sted": "STED",
}
_OPTICS = {
    "na": "NA {}",
    "immersion_index": "immersion index {}",
    "sample_index": "sample index {}",
    "depth_um": "depth {} µm",
    "wavelength_nm": "emission {} nm",
    "excitation_nm": "excitation {} nm",
    "pinhole_au": "pinhole {} AU",
    "pinhole_spacing": "pinhole pitch {} diameters",
    "depletion_nm": "depletion {} nm",
    "saturation_factor": "saturation factor {}",
    "sheet_na": "sheet NA {}",
    "thickness_um": "sheet thickness {} µm",
}
_FAULTS = {
    "row_offsets": "stripes",
    "column_offsets": "stripes",
    "row_gains": "stripes",
    "column_gains": "stripes",
    "line_shift": "scan-line shifts",
    "dark_planes": "dark planes",
    "flicker": "flicker",
    "shake": "lateral jitter",
    "swing": "the swing of the stage",
    "bleaching": "bleaching",
}
_BOUNDARIES = {"periodic": "periodic", "reflect": "mirrored", "zero": "zero-padded"}
_RULES = {"auto": "chosen automatically", "discrepancy": "from the discrepancy principle"}

# Names a method, and cites its papers.
Cite = Callable[[str], str]


def methods(
    recipe: Settings,
    asked: Settings,
    iterations: int | None,
    stop_reason: str,
    units: Sequence[str],
    corrected: Collection[str] = (),
) -> str:
    """Write one paragraph on a run, which ends with the papers that it cites.

    `asked` holds the settings before the run made its choices, which tells those from given values.
    """
    cited: list[str] = []
    if (skip := recipe.skip) and len(skip) >= len(units):
        return "The images were left as they were recorded."
    if skip:
        recipe, asked, units = _restored(recipe, skip), _restored(asked, skip), _kept(units, skip)

    def cite(name: str) -> str:
        papers = REFERENCES.get(name, ())
        cited.extend(paper for paper in papers if paper not in cited)
        return f" [{','.join(str(cited.index(paper) + 1) for paper in papers)}]" if papers else ""

    solver = "admm" if recipe.solver == "auto" else recipe.solver.name
    voxel = f" with {'×'.join(map(_number, recipe.spacing))} µm voxels" if recipe.spacing else ""
    done = "denoised" if recipe.psf is None else "deconvolved"
    how = _WORDS.get(solver, solver) + cite(solver) + _stop(iterations, stop_reason)
    sentences = [
        f"Images{voxel} were {done} with napari-restore {__version__}, using {how}.",
        *_scan(recipe),
        *_blur(recipe, cite),
        _noise(recipe, asked),
        *_camera(recipe, cite),
        _regulariser(recipe, asked, cite),
        *_extras(recipe, corrected),
        *state_units(units),
    ]
    if skip:
        numbers = _listed([f"C{number}" for number in skip])
        sentences.append(f"Left as recorded, and not counted above: {numbers}.")
    if any("/" in sentence.replace("counts/photon", "") for sentence in sentences):
        sentences.append("Slashes separate channels.")
    papers = (f"[{number}] {paper}." for number, paper in enumerate(cited, start=1))
    return " ".join([*sentences, "References:", *papers])


def _kept(values: Sequence[Any], skip: tuple[int, ...]) -> tuple[Any, ...]:
    return tuple(each for number, each in enumerate(values) if number not in skip)


def _restored(recipe: Settings, skip: tuple[int, ...]) -> Settings:
    """Keep the values of the channels that are not skipped."""
    values = {name: getattr(recipe, name) for name in (*PER_CHANNEL, "psf")}
    kept: dict[str, Any] = {k: _kept(v, skip) for k, v in values.items() if isinstance(v, tuple)}
    return replace(recipe, **kept)


def state_units(units: Sequence[str]) -> list[str]:
    """Give a sentence on a result's units, or none if they are the input's."""
    if set(units) <= {"counts"}:
        return []
    return [f"Above the background, restored intensities are in {_phrases(units)}."]


def _each(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _number(value: Any) -> str:
    """Write a number, a range as "1..2", or a dash for a channel that has no such value."""
    if value is None:
        return "-"
    return "..".join(f"{n:.0f}" if 1000 <= abs(n) < 1e7 else f"{n:.4g}" for n in np.ravel(value))


def _numbers(values: Iterable[Any], digits: int = 4) -> str:
    """Write a value for each channel, or one if they share it."""
    rounded = (v if v is None else [float(f"{n:.{digits}g}") for n in np.ravel(v)] for v in values)
    texts = list(map(_number, rounded))
    return "/".join(texts) if len(set(texts)) > 1 else texts[0]


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _phrases(texts: Iterable[str]) -> str:
    """Give each channel's phrase once. Channels are counted from 0, as everywhere else."""
    channels: dict[str, list[str]] = {}
    for number, text in enumerate(texts):
        channels.setdefault(text, []).append(str(number))
    if len(channels) == 1:
        return next(iter(channels))
    return _listed([f"{text} (C{',C'.join(numbers)})" for text, numbers in channels.items()])


def _stop(iterations: int | None, reason: str) -> str:
    if reason == "cancelled":
        return ", which was cancelled before it had converged"
    if not iterations:
        return ""
    verb = "converged within" if reason == "converged" else "stopped after"
    return f" ({verb} {iterations} iterations)"


def _scan(recipe: Settings) -> list[str]:
    if not (skew := recipe.skew):
        return []
    turned = ", and turned parallel to the coverslip by cubic interpolation"
    return [
        f"The stage scan ({skew.step_um:g} µm a plane, at {skew.angle_deg:g}° along {skew.axis}) "
        "was part of the model, so the raw planes were not interpolated. The result was found on "
        f"an upright grid{turned if skew.coverslip else ''}."
    ]


def _blur(recipe: Settings, cite: Cite) -> Iterator[str]:
    blurs = recipe.psf
    if isinstance(blurs, CrossChannelPSF):
        yield "Bleed-through was unmixed."
        blurs = tuple(row[number] for number, row in enumerate(blurs.kernels))
    if blurs is None:
        return
    yield f"The point spread function was {_phrases(_origin(psf, cite) for psf in _each(blurs))}."
    optics = [psf and psf.optics for psf in _each(blurs)]
    if not any(optics):
        return

    def column(name: str) -> list[Any]:
        return [getattr(each, name, None) for each in optics]

    facts = [text.format(_numbers(column(n))) for n, text in _OPTICS.items() if any(column(n))]
    matched = [] if any(column("sample_index")) else ["no index mismatch"]
    yield f"It assumed {_listed([*facts, *matched])}."
    found = (
        [f"effective NA {_numbers(apertures, 3)}"]
        if any(apertures := column("effective_na"))
        else []
    )
    for name in ("spherical", "coma", "astigmatism"):
        sizes = [v if v is None or name == "spherical" else np.hypot(*v) for v in column(name)]
        found += [f"{name} {_numbers(sizes, 2)}"] if any(map(np.any, sizes)) else []
    if found:
        yield f"Fitted aberrations (rad RMS) were {_listed(found)}."


def _origin(psf: PSF | None, cite: Cite) -> str:
    if psf is not None and psf.optics:
        kind = _WORDS.get(psf.optics.kind, psf.optics.kind.replace("_", "-"))
        return f"computed for a {kind} microscope{cite('optics')}"
    if psf is None or psf.array.size == 1:
        return "omitted"
    return "supplied by the user" if psf.beads is None else "measured from beads"


def _noise(recipe: Settings, asked: Settings) -> str:
    noises = _each(recipe.noise)
    found: dict[bool, list[str]] = {True: [], False: []}
    for name, spec in {n: spec for noise in noises for n, spec in specs(noise).items()}.items():
        values = [getattr(noise, name, None) for noise in noises]
        values = [value if isinstance(value, float) else None for value in values]
        if getattr(recipe.camera, {"read_noise": "variance"}.get(name, name), None) is not None:
            continue
        if name == "background" and any(isinstance(value, Estimated) for value in values):
            found[True].append(f"each frame's {name}")
        elif any(value is not None for value in values):
            is_open = any(getattr(each, name, 0) in ("auto", None) for each in _each(asked.noise))
            unit = f" {spec.unit}" if "/" in spec.unit else ""
            found[is_open].append(f"{name.replace('_', ' ')} {_numbers(values, 3)}{unit}")
    clauses = [f"{_listed(found[True])} estimated from the image"] if found[True] else []
    clauses += [f"{_listed(found[False])} set beforehand"] if found[False] else []
    kinds = _phrases(_WORDS.get(noise.name, noise.name) for noise in noises)
    return f"Noise was modelled as {kinds}{', with ' if clauses else ''}{', and '.join(clauses)}."


def _camera(recipe: Settings, cite: Cite) -> Iterator[str]:
    if recipe.camera:
        maps = ["offset", "read variance", *([] if recipe.camera.gain is None else ["gain"])]
        yield f"Each pixel had its own {_listed(maps)}, from a calibration{cite('camera')}."


def _regulariser(recipe: Settings, asked: Settings, cite: Cite) -> str:
    if not recipe.has_prior:
        return "There was no regularisation."
    kinds = _phrases(_WORDS.get(p.name, p.name) + cite(p.name) for p in _each(recipe.prior))
    rule = next(
        (_RULES[each] for each in _each(asked.strength) if each in _RULES), "set beforehand"
    )
    time = _numbers(map(float, _each(recipe.temporal)), 2)
    along = f", and along time, with a weight of {time}" if np.any(recipe.temporal) else ""
    strengths = _numbers(_each(recipe.strength), 2)
    return f"Regularisation was by {kinds}, at strength {strengths} ({rule}){along}."


def _extras(recipe: Settings, corrected: Collection[str]) -> Iterator[str]:
    """Word what is not part of every run."""
    if faults := list(dict.fromkeys(words for name, words in _FAULTS.items() if name in corrected)):
        yield f"The model included {_listed(faults)}, as estimated from the data."
    errors = [each if isinstance(each, float) else 0.0 for each in _each(recipe.psf_error)]
    if any(errors):
        yield f"A PSF error of {_numbers(100 * np.array(errors), 2)}% was assumed."
    untrusted = ["masked"] if recipe.masked else []
    untrusted += (
        ["saturated"] if any(isinstance(v, float) for v in _each(recipe.saturation)) else []
    )
    if untrusted:
        yield f"{_listed(untrusted).capitalize()} voxels were estimated."
    if recipe.psf is not None and recipe.boundary in _BOUNDARIES:
        yield f"Boundaries were {_BOUNDARIES[recipe.boundary]}."
    if isinstance(recipe.bounds, tuple):
        ends = zip(("at least", "at most"), recipe.bounds, strict=True)
        if limits := [f"{words} {_number(end)}" for words, end in ends if end is not None]:
            yield f"The result was held to {' and '.join(limits)}."
