"""Choose the prior and its strength by cross-validation, with the one-standard-error rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..backend.arrays import Array, namespace, to_host
from ..model.model import Model
from ..priors import Prior
from ..priors.base import ConvexPrior
from ..progress import Monitor
from .cross_validation import Change, CrossValidation, Minimum, setting
from .folds import Crop, make_folds

# The best strength follows this power of the PSF's norm, on the quality benchmark.
_BLUR_POWER = 0.7
# The factor between the strengths that are tried: a larger one is quicker, and coarser. Four steps
# reach every best strength of that benchmark, and more only lengthen a hopeless search.
_STEP, _MOST_STEPS = 2.5, 5
# `axial` grows as this power of the overdispersion. More removes false layers better, and blurs
# true ones. It was set on two real nuclei.
_AXIAL_POWER = 0.75


def first_strength(model: Model, data: Array) -> float:
    """Guess a strength from the noise and the blur alone, erring high."""
    level = float(to_host(namespace(data).nanmean(data[0])))
    guess = model.noises[0].first_strength(level if math.isfinite(level) else 0.0)
    return guess * model.blur.norm**_BLUR_POWER


def best_strength(
    trials: CrossValidation, guess: float, is_free: bool = True, **values: Any
) -> tuple[float, Minimum]:
    """Search from a guess, if the strength `is_free`, in a model with these other `values`.

    The answer lies one standard error above the best, since too low a strength does more harm.
    """

    def at(place: int) -> Change:
        return lambda model: replace(model, **values).at_strength(guess * _STEP**place)

    best = trials.search(at, -_MOST_STEPS * is_free, _MOST_STEPS * is_free)
    return float(guess * _STEP ** (best.place + min(best.error, 0.5))), best


def choose_prior(
    model: Model,
    priors: Sequence[Prior],
    crops: Sequence[Crop],
    correlated: Sequence[int],
    is_free: bool,
    monitor: Monitor,
) -> Model:
    """Return the model with the best of these priors, at its best strength.

    A prior replaces those before it only if it predicts better by more than a standard error.
    """
    (folds, factor), guess = make_folds(crops, correlated), model.strengths[0]
    if not folds:
        return replace(model, prior=priors[0])
    trials = CrossValidation(folds, monitor, expected=4 * len(priors))
    prior, (strength, best) = priors[0], best_strength(trials, guess, prior=priors[0])
    for other in priors[1:]:
        rival = best_strength(trials, guess, prior=other)
        if trials.evidence(best.score, rival[1].score) > 1:
            prior, (strength, best) = other, rival
    if len(priors) > 1 and not model.blur and model.noises[0].is_additive:
        chosen = setting(prior=prior, strengths=(strength,) * model.channel_count)
        prior = replace(prior, second_pass=trials.second_pass_share(chosen))
    if model.blur.has_haze:
        # Held-out rows share the PSF's error, and so take it for signal. The less the data is
        # worth, the more the guess counts. The error shows as false layers, which `axial` resists.
        dispersion = trials.overdispersion(best.at_start)
        strength = max(strength, guess * (strength / guess) ** (1 / dispersion))
        if is_free and isinstance(prior, ConvexPrior):
            prior = replace(prior, axial=round(prior.axial * dispersion**_AXIAL_POWER, 2))
    return replace(model, prior=prior).at_strength(strength * factor)
