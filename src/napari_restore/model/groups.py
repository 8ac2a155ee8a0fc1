"""From settings to groups of channels that are solved together, and from their models back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeVar

import numpy as np

from .._parameters import Estimated
from ..inputs.saturation import UNSEEN
from ..inputs.source import Source
from ..messages import Message
from ..noise import Gaussian, Noise, Poisson
from ..noise.maps import on_camera
from ..operators.kernel import Kernel
from ..priors import TV, Prior
from ..psf.kernel import PSF, Blurs, CrossChannelPSF
from ..recipe.choices import candidate_priors, refusal
from ..recipe.settings import CORRECTIONS, PER_CHANNEL, Settings, per_channel
from ..solvers import ADMM, PPM
from .blur import Blur
from .faults import Faults
from .grain import neighbour_shares
from .model import Model, Setup
from .psf_error import takes_error

Stored = TypeVar("Stored", bound=Settings)


@dataclass(frozen=True)
class Group(Setup):
    """Settings of channels that are solved together; may hold "auto".

    `priors` lists those to choose from. With a `rule`, the strength is to be found by it.
    With `shapes_prior`, the first is fitted to the specimen's spectrum. With `seeks_temporal`, the
    weight along time is to be chosen.
    """

    noises: tuple[Noise, ...]
    priors: tuple[Prior, ...]
    rule: Literal["auto", "discrepancy"] | None
    strengths: tuple[float, ...]
    saturations: tuple[float | Literal["auto"] | None, ...]
    psf_error: float | Literal["auto"]
    shapes_prior: bool
    seeks_temporal: bool

    def model(self, noises: Sequence[Noise], saturations: Sequence[float | None]) -> Model:
        """Return the model with these values and the first prior."""
        setup = {field.name: getattr(self, field.name) for field in fields(Setup)}
        chosen = {"noises": tuple(noises), "saturations": tuple(saturations)}
        return Model(**setup, **chosen, prior=self.priors[0], strengths=self.strengths)  # type: ignore[arg-type]


def group_channels(settings: Settings, source: Source) -> list[Group]:
    """Check that the settings fit together, and group the channels."""
    count = source.layout.channels
    if not settings.has_prior:
        # The solver ignores these. They are the values that cause no search and no smoothing.
        settings = replace(settings, prior=TV(), strength=1.0, temporal=False, psf_error=0.0)
    noises, priors, strengths, saturations, temporals = (
        per_channel(name, getattr(settings, name), count) for name in PER_CHANNEL
    )
    camera = Faults.of_camera(settings.camera) if settings.camera else None
    if settings.camera:
        noises = tuple(on_camera(each, settings.camera) for each in noises)
    spacing = source.layout.spacing_of(source.spacing) or (1.0,) * len(source.shape)
    crossed = isinstance(settings.psf, CrossChannelPSF)
    size = count if _solved_together(noises, priors, strengths, crossed) else 1
    is_series = "T" in source.layout.loops and source.layout.length("T") > 1
    if any(temporals) and "T" not in source.layout.axes:
        cause = f"The image's axes are {source.layout.axes}, with no T along which to join frames."
        raise ValueError(Message(cause, "Name them with {axes}.", "Or turn {temporal} off."))
    if any(temporals) and isinstance(settings.solver, PPM):
        cause = "Frames cannot be joined by the solver 'ppm'."
        raise ValueError(Message(cause, "Turn {temporal} off.", "Or use {solver}.", solver="auto"))
    if settings.skip and settings.skip[-1] >= count:
        cause = f"Channel {settings.skip[-1]} cannot be skipped: the image has 0 to {count - 1}."
        raise ValueError(Message(cause, "Check {skip} and {axes}."))
    groups = []
    for first in range(0, count, size):
        channels, noise, prior = slice(first, first + size), noises[first], priors[first]
        pairs = source.kernels.items()
        own = {(i - first, j - first): k for (i, j), k in pairs if 0 <= i - first < size}
        if (own or source.shear) and not crossed:
            own = {(c, c): Kernel(np.ones((1,) * len(spacing))) for c in range(size)} | own
        rule = strengths[first] if strengths[first] in ("auto", "discrepancy") else None
        offered = (
            candidate_priors(noise, bool(own), len(spacing) == 3) if prior == "auto" else [prior]
        )
        if prior == "auto" and rule == "auto" and len(spacing) == 3 and own:
            # The planes of a stack are usually about twice as far apart as its pixels.
            depth: dict[str, Any] = {"axial": 1.0 if settings.spacing else 0.5}
            depth["thin"] = _is_averaged(own.get((0, 0)))
            offered = [replace(each, **depth) if each.is_adaptive else each for each in offered]
        group = Group(
            channels=channels,
            blur=Blur(own, size, len(spacing), settings.boundary, source.shear),
            scales=tuple(min(spacing) / each for each in spacing),
            given_bounds=None if settings.bounds == "auto" else settings.bounds or (None, None),
            padded=settings.padding == "auto"
            and noise.is_additive
            and not isinstance(settings.solver, PPM),
            corrections=_corrections(settings, noise),
            steady=settings.steady,
            temporal=float(temporals[first]) if is_series else 0.0,
            seeks_temporal=is_series and temporals[first] is True,
            solver=ADMM() if settings.solver == "auto" else settings.solver,
            max_iterations=settings.max_iterations,
            tolerance=settings.tolerance,
            local=settings.local,
            psf_error=settings.psf_error if own else 0.0,
            camera=camera,
            noises=noises[channels],
            priors=tuple(offered),
            rule=rule,
            shapes_prior=prior == "auto" and bool(own) and offered[0].is_adaptive,
            strengths=(1.0,) * size if rule else strengths[channels],
            saturations=saturations[channels],
            skipped=tuple(c - first for c in settings.skip if first <= c < first + size),
        )
        if size == 1 and group.skipped:
            groups.append(_unsolved(group))
            continue
        masked = source.mask is not None or any(isinstance(at, float) for at in group.saturations)
        facts = {"masked": masked, "bounded": group.bounds_for(noise) != (None, None)}
        if reason := refusal(settings.solver, noise, prior, blurred=bool(own), **facts):
            raise ValueError(reason)
        if group.psf_error not in ("auto", 0) and not takes_error(noise, offered[0], group.solver):
            cause = "The PSF's error needs Poisson noise, an adaptive prior and the solver 'admm'."
            raise ValueError(Message(cause, "Use {psf_error}.", psf_error="auto"))
        groups.append(group)
    return groups


def _unsolved(group: Group) -> Group:
    """Leave nothing to be chosen for a channel that is skipped."""
    nothing: dict[str, Any] = dict.fromkeys(("camera", "rule", "given_bounds"))
    nothing |= {"corrections": (), "temporal": 0.0, "psf_error": 0.0, "solver": ADMM()}
    nothing |= {"noises": (Gaussian(0),), "priors": (TV(scale=1.0),), "strengths": (1.0,)}
    nothing |= {"blur": replace(group.blur, kernels={}), "seeks_temporal": False}
    return replace(group, **nothing, saturations=(None,))


def _is_averaged(kernel: Kernel | None) -> bool:
    """Tell whether a PSF was averaged over the Z step, and is thick enough to have that undone."""
    return bool(kernel and kernel.is_computed and neighbour_shares(kernel.array)[0] > 1 / 20)


def _corrections(settings: Settings, noise: Noise) -> tuple[str, ...]:
    """List the faults to look for, of those that this noise and this solver can allow for."""
    if not noise.is_additive or noise == Gaussian(0):
        return ()
    asked = CORRECTIONS if settings.correct == "auto" else settings.correct or ()
    names = (*asked, "flicker", "shake") if settings.steady else asked
    # That solver takes no operator and no mask.
    barred = ("scan_lines", "shake", "dark_planes") if isinstance(settings.solver, PPM) else ()
    return tuple(name for name in names if name not in barred)


def _solved_together(
    noises: Sequence[Noise], priors: Sequence[Any], strengths: Sequence[Any], crossed: bool
) -> bool:
    """Tell whether the channels form one problem, and check that they can."""
    coupled = any(prior != "auto" and prior.coupled for prior in priors)
    if not (coupled or crossed):
        return False
    if len(set(priors)) > 1 or len({(noise.name, noise == Gaussian(0)) for noise in noises}) > 1:
        raise ValueError(
            "Channels that are coupled or blurred into each other share one prior and one kind of "
            "noise. Give one of each."
        )
    if len(set(strengths)) > 1 and (coupled or {"auto", "discrepancy"} & set(strengths)):
        raise ValueError("Coupled channels share one strength. Give one value for strength.")
    return True


def freeze(settings: Stored, source: Source, models: Sequence[Model]) -> Stored:
    """Write the models' values into the settings."""
    found: dict[str, tuple[Any, ...]] = {
        "noise": tuple(noise for model in models for noise in model.noises),
        "prior": tuple(model.prior for model in models for _ in model.noises),
        "strength": tuple(strength for model in models for strength in model.strengths),
    }
    if (
        any(per_channel("temporal", settings.temporal, source.layout.channels))
        and len(source.frames) > 1
    ):
        found["temporal"] = tuple(model.temporal for model in models for _ in model.noises)
    unsolved = [model.channels.start for model in models if model.is_unsolved]
    if settings.camera:
        # The marks tell these from values that the user gave, which a camera refuses.
        found["noise"] = tuple(map(_marked_as_estimated, found["noise"]))
    # Where this image did not saturate, another still may.
    asked = per_channel("saturation", settings.saturation, source.layout.channels)
    levels = zip(asked, (level for model in models for level in model.saturations), strict=True)
    found["saturation"] = tuple(own if level in (None, UNSEEN) else level for own, level in levels)
    changes: dict[str, Any] = {"axes": source.layout.axes, "masked": source.mask is not None}
    if source.shear:
        changes |= {"skew": source.shear.skew, "spacing": source.spacing}
    for name, values in found.items():
        given = getattr(settings, name)
        # Nothing was chosen for a skipped channel, so it keeps what was asked for.
        unchosen = per_channel(name, given, len(values))
        values = tuple((unchosen if n in unsolved else values)[n] for n in range(len(values)))
        searched = name == "strength" and given in ("auto", "discrepancy") and len(models) > 1
        single = len(set(values)) == 1 and not searched and not isinstance(given, tuple)
        changes[name] = values[0] if single else values
    if not settings.has_prior:
        changes |= {"prior": "auto", "strength": "auto", "temporal": False}
    verdicts = [model.blur.extended for model in models for _ in model.noises]
    if any(verdict is not None for verdict in verdicts):
        changes["psf"] = _with_verdicts(settings.psf, verdicts)
    return replace(settings, **changes)


def _marked_as_estimated(noise: Noise) -> Noise:
    if not isinstance(noise, Poisson):
        return noise
    marked: dict[str, Any] = {
        name: Estimated(getattr(noise, name)) for name in ("gain", "offset", "read_noise")
    }
    return replace(noise, **marked)


def _with_verdicts(blurs: Any, verdicts: Sequence[bool | None]) -> Blurs:
    """Write into each channel's PSF whether it is extended, where the image settled that."""

    def settled(psf: PSF | None, verdict: bool | None) -> PSF | None:
        from_optics = psf and psf.optics and psf.optics.shape is None
        if psf is None or verdict is None or psf.extend != "auto" or from_optics:
            return psf
        return psf._changed(extend=verdict)

    if isinstance(blurs, CrossChannelPSF):
        table = [[settled(psf, verdicts[0]) for psf in row] for row in blurs.kernels]
        return CrossChannelPSF(table, blurs.weights)
    each = tuple(map(settled, per_channel("psf", blurs, len(verdicts)), verdicts))
    return each if isinstance(blurs, tuple) or len(set(verdicts)) > 1 else each[0]
