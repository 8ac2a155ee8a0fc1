"""Choose the prior and its strength from a few crops, by predicting voxels that are held out."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from ..model.model import Model
from ..priors import Prior, Sparse
from ..priors.base import ConvexPrior
from ..progress import Monitor
from .cross_validation import Crop, correlated_axes, make_folds, thins_photons
from .spots import blended_strength, roundness, sized, usual_strength
from .strength import STEP, Score, Trial

# The search's limits, in multiples of the first guess.
_LOWEST, _HIGHEST = 1 / 32, 16
# Under correlated noise the gain errs low, so the search starts higher by this power. Crowded
# sharp spots look like any amount of correlation, so no more is believed than interpolation gives.
_CORRELATION_POWER, _MOST_CORRELATION = 1.4, 3.0
# The logarithm of the best strength falls by about this for each unit of grain.
_GRAIN_RATE = 0.7
# In standard errors, how far behind another grain may start.
_HOPELESS_START = -1.0
# The share of the least loss that is given up for a higher strength, and the most that this raises
# it: in a plane, in a stack, and in a widefield stack.
_SLACKS = (0.0008, 1.41), (0.003, 1.41), (0.003, 1.25)
# On the quality benchmark, spots have a `roundness` of 0.76 to 0.88, and all else up to 0.76.
_MAYBE_SPOTS, _SURELY_SPOTS = 0.73, 0.8
# On real filaments TV predicts a shade better than a Hessian, and restores worse. So it must
# take this share off the errors.
_EDGE_GAIN = 0.01
# A loss that is higher by this share is never given the benefit of doubt.
_PLAINLY_WORSE = 0.02
# On the quality benchmark, widefield scenes whose PSF is right have a `misfit` of up to this.
_USUAL_MISFIT = 2.3


def cross_validate(
    model: Model,
    priors: Sequence[Prior],
    crops: Sequence[Crop],
    correlations: dict[int, float],
    monitor: Monitor,
) -> tuple[Prior, float]:
    """Return the prior and the strength that predict unseen data best.

    The search starts from the model's own strength.
    """
    correlated = correlated_axes(correlations)
    folds, factor = make_folds(crops, correlated)
    shared = min(math.prod(correlations.values()), _MOST_CORRELATION)
    guess = model.strengths[0] * shared**_CORRELATION_POWER
    first, *rivals = priors
    if not folds:
        return first, guess
    calls, expected = itertools.count(), 80 + 40 * len(rivals)

    def tick() -> bool:
        return monitor(min(next(calls) / expected, 0.97))

    def descend(trial: Trial) -> Score:
        return trial.best((guess * _LOWEST, guess * _HIGHEST), not correlated)

    start = functools.partial(Trial, folds, tick=tick)
    trial = start(first, guess)
    spots = next((prior for prior in rivals if isinstance(prior, Sparse)), None)
    how_round = min(map(roundness, zip(*trial.runs.results(), strict=True))) if spots else 0.0
    at_guess, best = trial.first, descend(trial)
    misfit = min(max(trial.runs.misfit() / _USUAL_MISFIT, 1.0), 2.0) if model.cone else 1.0
    del trial
    if spots and how_round > _MAYBE_SPOTS:
        spots = sized(spots, crops)
        usual = usual_strength(spots, model.noises[0], guess)
        found = descend(trial := start(spots, usual))
        # Spots converge slowly, so on a bright image a short run predicts worse than it restores.
        if how_round >= _SURELY_SPOTS or _gain(best, found) > 0.5:
            images = [image for fold in trial.runs.results() for image in fold]
            return spots, factor * blended_strength(usual, found.strength, images)
        del trial
    for prior in rivals:
        if not _may_win(prior, first, best.prior) or tick():
            continue
        is_akin, strength = prior.name == first.name, guess
        if is_akin:
            strength *= math.exp(_GRAIN_RATE * (first.rounding - prior.rounding))
        trial = start(prior, strength)
        # Priors of one kind are alike enough for a poor start to settle it.
        if not is_akin or _gain(at_guess, trial.first) > _HOPELESS_START:
            found = descend(trial)
            best = found if _wins(found, best, first) else best
        del trial
    strength = best.strength * _slack(model, best, thins_photons(model, correlated))
    if best.prior.is_adaptive:
        # The guess errs high already.
        strength = min(strength, max(best.strength, guess))
    if rivals and not model.kernels and model.noises[0].is_additive and not tick():
        share = start(best.prior, strength).runs.second_pass_share()
        return replace(best.prior, second_pass=share), strength * factor
    return _cautious(best.prior, strength * factor, misfit, bool(rivals))


def _slack(model: Model, best: Score, is_thinned: bool) -> float:
    """Return the factor by which the strength can rise for next to no loss.

    Noise that a blur hides does not spoil a prediction, so the least loss comes at too low a one.
    """
    if not (model.kernels and best.curvature > 0):
        return 1.0
    share, most = _SLACKS[(len(model.scales) == 3) + bool(model.cone)]
    # A share of the exposure is noisier than a whole voxel, which swells its loss.
    share = _SLACKS[0][0] / 4 if is_thinned else share
    steps = math.sqrt(2 * share * abs(best.total) / best.curvature)
    return float(STEP ** min(steps, math.log(most, STEP)))


def _cautious(prior: Prior, strength: float, misfit: float, is_free: bool) -> tuple[Prior, float]:
    """Allow for a widefield PSF that does not quite fit.

    Held-out voxels share its error with their neighbours, so they take it for signal. It ends up
    in the missing cone, as ripples along Z.
    """
    if misfit == 1:
        return prior, strength
    if is_free and isinstance(prior, ConvexPrior):
        prior = replace(prior, axial=round(prior.axial * misfit, 2))
    return prior, strength * misfit**2.4


def _may_win(rival: Prior, first: Prior, best: Prior) -> bool:
    """Once more grain has been preferred, less of it cannot be."""
    return not (isinstance(rival, Sparse) or best.rounding > first.rounding > rival.rounding)


def _gain(before: Score, after: Score) -> float:
    """Return by how many standard errors the errors have fallen."""
    if after.total - before.total > _PLAINLY_WORSE * abs(before.total):
        # Where a few voxels hold all the error, no change in it lies many standard errors out.
        return -math.inf
    gains = before.errors - after.errors
    return float(gains.sum() / (gains.std() * math.sqrt(gains.size) or 1.0))


def _wins(rival: Score, best: Score, first: Prior) -> bool:
    """Tell whether a rival beats the best so far by more than chance.

    Too sharp a prior hardly spoils a prediction, so a rounder one gets the benefit of doubt.
    """
    step = rival.prior.rounding - first.rounding
    draws_edges = step < 0 and rival.prior.name != first.name
    if draws_edges and rival.errors.sum() > (1 - _EDGE_GAIN) * best.errors.sum():
        return False
    return _gain(best, rival) > (1.5 if step < 0 else -0.3 if step > 0 else 0.5)
