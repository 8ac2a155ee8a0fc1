"""Choose the prior and its strength by cross-validation, with the one-standard-error rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..backend.arrays import Array, namespace, to_host
from ..model.model import Model
from ..priors import Prior
from ..progress import Monitor
from .cross_validation import Change, CrossValidation, Minimum, setting
from .folds import Crop, make_folds

# The best strength follows this power of the PSF's norm, on the quality benchmark.
_BLUR_POWER = 0.7
# The strength is halved or doubled up to so many times. That reaches every best one of that
# benchmark, and more only lengthens a hopeless search.
_MOST_STEPS = 6
# `axial` grows as this power of the overdispersion, and the data's say on the strength falls as
# its square. More removes false layers better, and blurs true ones. Beyond the most, it only blurs.
# Both were set on two real nuclei, and on the quality benchmark's bright ones.
_CAUTION, _MOST_OVERDISPERSION = 0.85, 4.0


def first_strength(model: Model, data: Array) -> float:
    """Guess a strength from the noise and the blur alone, erring high."""
    level = float(to_host(namespace(data).nanmean(data[0])))
    guess = model.noises[0].first_strength(level if math.isfinite(level) else 0.0)
    return guess * model.blur.norm**_BLUR_POWER


def best_strength(
    trials: CrossValidation, guess: float, is_free: bool = True, **values: Any
) -> tuple[float, Minimum]:
    """Search from a guess, if the strength `is_free`, in a model with these other `values`.

    Noise that a blur hides spoils no prediction, so under a blur the answer lies one standard error
    above the best.
    """

    def at(place: int) -> Change:
        return lambda model: replace(model, **values).at_strength(guess * 2.0**place)

    best = trials.search(at, -_MOST_STEPS * is_free, _MOST_STEPS * is_free)
    caution = min(best.error, 1.0) if trials.folds[0].model.blur else 0.0
    return float(guess * 2 ** (best.place + caution)), best


def choose_prior(
    model: Model,
    priors: Sequence[Prior],
    crops: Sequence[Crop],
    correlated: Sequence[int],
    is_free: bool,
    monitor: Monitor,
) -> Model:
    """Return the model with the best of these priors, at its best strength.

    A prior replaces those before it only if it predicts better by more than a standard error. One
    that `is_free` may also be changed along Z.
    """
    (folds, factor), guess = make_folds(crops, correlated), model.strengths[0]
    if not folds:
        return replace(model, prior=priors[0])
    trials = CrossValidation(folds, monitor, expected=4 * len(priors))
    prior, (strength, best) = priors[0], best_strength(trials, guess, prior=priors[0])
    for other in priors[1:]:
        rival = best_strength(trials, guess, prior=other)
        if trials.evidence(best.score, rival[1].score, least_error=0) > 1:
            prior, (strength, best) = other, rival
    if len(priors) > 1 and not model.blur and model.noises[0].is_additive:
        chosen = setting(prior=prior, strengths=(strength,) * model.channel_count)
        prior = replace(prior, second_pass=trials.second_pass_share(chosen))
    if model.blur and model.blur.ndim == 3 and model.counts_photons:
        # Held-out rows share the PSF's error, and so take it for signal. In haze a low strength
        # hides that error in the missing cone, so it is measured at the guess.
        has_haze = model.blur.has_haze
        overdispersion = trials.overdispersion(best.at_start if has_haze else best.score)
        caution = min(overdispersion, _MOST_OVERDISPERSION) ** _CAUTION
        # The less the data is worth, the more the guess counts. A mean deviance under 1 shows
        # that the noise was overrated, and the guess with it.
        guess *= min(2 * float(best.at_start.losses.mean()), 1.0)
        strength *= max(guess / strength, 1.0) ** (1 - caution**-2)
        prior = _cautious(prior, caution, has_haze) if is_free else prior
    return replace(model, prior=prior).at_strength(strength * factor)


def _cautious(prior: Any, caution: float, has_haze: bool) -> Prior:
    """Allow for a wrong PSF: it passes for softness along Z, and draws false layers in haze."""
    axial, grain = prior.axial * (caution if has_haze else 1), prior.axial_grain / caution
    return replace(prior, axial=round(axial, 2), axial_grain=round(grain, 2))
