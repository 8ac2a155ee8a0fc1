"""The one criterion: how well a short restoration with a model predicts data that it has not seen.

Every trial starts cold and is equally long, so that no model gains from the one before it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..backend.arrays import Array, on_gpu, to_host
from ..backend.threads import side_by_side, thread_count
from ..model.clipping import censor
from ..model.model import Model
from ..model.problem import Units, build_problem, predict
from ..model.second_pass import second_pass
from ..progress import Monitor
from ..solvers import ADMM
from ..solvers.driver import Run
from .folds import FOLDS, Fold

Value = TypeVar("Value")
Change = Callable[[Model], Model]

# A trial lasts until the prior's weights have settled, within these limits. On the quality
# benchmark, longer ones choose no better strength.
_ITERATIONS = (20, 35)
# A model's errors are alike within about this many voxels. Larger boxes show more of them, but
# are fewer. This was set on two real nuclei and the quality benchmark's imperfect microscope.
_CLUSTER = (4, 16, 16)
# A finding must lie this many standard errors from none. Fewer would find more of the quality
# benchmark's small aberrations, and take more of its specimens' own shapes for them.
EVIDENCE = 2.5
# With no blur, this share of the mean is added to a prediction and to its test. With less, empty
# space outweighs the specimen, and with more its noise is ignored. It was set on the real frames.
_LIFT = 0.3
# More trials at once would take more memory than a small run does.
_MOST_AT_ONCE = 4


class Score(NamedTuple):
    """The data term at each tested voxel, and the test less its prediction."""

    losses: np.ndarray
    errors: np.ndarray


class Minimum(NamedTuple):
    """The `place` where the loss is least, with its standard `error`, both in a search's steps.

    `score` is that of the best trial, and `at_start` that at place 0.
    """

    place: float
    error: float
    score: Score
    at_start: Score


def standard_error(differences: np.ndarray) -> float:
    """Return the standard error of the sum of the differences in each tested voxel's loss."""
    return float(differences.std()) * math.sqrt(differences.size)


def setting(**values: Any) -> Change:
    """Return the change that gives a model these values."""
    return functools.partial(replace, **values)


@dataclass
class CrossValidation:
    """Scores changes to the models of these `folds`. The `monitor` expects about so many trials."""

    folds: Sequence[Fold]
    monitor: Monitor
    expected: int
    iterations: int | None = None
    _done: int = 0

    def scores(self, changes: Sequence[Change]) -> list[Score]:
        """Return each change's score over all the folds."""
        return [
            Score(*map(np.concatenate, zip(*each, strict=True)))
            for each in self.run(changes, _score)
        ]

    def search(self, change: Callable[[int], Change], lowest: int, highest: int) -> Minimum:
        """Step from place 0 until the loss rises on both sides, and lay a parabola through it."""
        scores: dict[int, Score] = {}
        best, wanted = 0, [0, -1] if lowest else [0]
        while wanted:
            scores |= zip(wanted, self.scores([*map(change, wanted)]), strict=True)
            best = min(scores, key=lambda place: scores[place].losses.sum())
            beside = [n for n in (best - 1, best + 1) if lowest <= n <= highest]
            wanted = [n for n in beside if n not in scores and not self.monitor.cancelled]
        place, error = float(best), 0.0
        if best - 1 in scores and best + 1 in scores:
            below, least, above = (scores[best + n].losses for n in (-1, 0, 1))
            slope = (above - below) / (2 * (below + above - 2 * least).sum() or 1.0)
            place, error = best - float(slope.sum()), standard_error(slope)
        return Minimum(place, error, scores[best], scores[0])

    def evidence(self, before: Score, after: Score, least_error: float = 1.0) -> float:
        """Return by how many standard errors the loss has fallen. A cluster counts as one voxel.

        However steady, a gain of under 1 in a log-likelihood is no evidence: hence `least_error`.
        """
        gains = np.bincount(self.clusters, before.losses - after.losses)
        return float(gains.sum()) / (math.hypot(standard_error(gains), least_error) or math.inf)

    @functools.cached_property
    def clusters(self) -> np.ndarray:
        """The number of the box that each tested voxel of a stack lies in."""
        boxes = []
        for number, fold in enumerate(self.folds):
            places = np.argwhere(np.isfinite(to_host(fold.test)))[:, [1, -2, -1]] // _CLUSTER
            flat = np.ravel_multi_index(places.T, places.max(axis=0) + 1)
            boxes.append(flat * len(self.folds) + number)
        return np.unique(np.concatenate(boxes), return_inverse=True)[1]

    def overdispersion(self, score: Score) -> float:
        """Return Kish's design effect: how many tested voxels are worth one independent one.

        It exceeds 1 where neighbours plainly err together, as they do if the model does not fit.
        """
        sums, squares = (np.bincount(self.clusters, score.errors**power) for power in (1, 2))
        # An error that all boxes share is the background's, and does no harm.
        shares = sums / np.sqrt(np.maximum(squares, 1e-30))
        # A box's predictions share the noise of the voxels that were fitted.
        ratios = (shares - shares.mean()) ** 2 * (1 - 1 / FOLDS)
        return max(float(ratios.sum() - EVIDENCE * standard_error(ratios)) / ratios.size, 1.0)

    def second_pass_share(self, change: Change) -> float:
        """Return the share of the second pass that predicts the test best, by least squares."""
        along, length = np.sum(self.run([change], _second_pass_sums)[0], axis=0)
        return round(float(np.clip(along / (length or 1.0), 0, 1)), 2)

    def run(
        self, changes: Sequence[Change], read: Callable[[Fold, Run, Units, Array], Value]
    ) -> list[list[Value]]:
        """Restore each fold after each change, and `read` something from the run."""
        folds, count = self.folds, len(self.folds)

        def trial(change: Change, fold: Fold, reports: bool) -> Value:
            fold = fold._replace(model=change(fold.model))
            problem, units = build_problem(fold.model, fold.train)
            run, done = Run(problem, ADMM()), min(self._done / (count * self.expected), 0.97)
            # The callback is only ever called in the caller's thread.
            length = self.iterations or int(np.clip(run.settles_by, *_ITERATIONS))
            run.advance(
                length, 0, lambda _: self.monitor(done) if reports else self.monitor.cancelled
            )
            return read(fold, run, units, units.inward(censor(fold.model, fold.test)[0]))

        pairs = [(change, fold) for change in changes for fold in folds]
        at_once = 1 if on_gpu(folds[0].train) else min(thread_count(), _MOST_AT_ONCE)
        found: list[Value] = []
        for first in range(0, len(pairs), at_once):
            batch = enumerate(pairs[first : first + at_once])
            found += side_by_side([functools.partial(trial, *pair, not n) for n, pair in batch])
            self._done += at_once
        return [found[first : first + count] for first in range(0, len(found), count)]


def _score(fold: Fold, run: Run, units: Units, test: Array) -> Score:
    problem, tested = run.problem, np.isfinite(to_host(test))
    predicted, fidelity = predict(problem, run.image), problem.data.function
    if not fold.model.blur:
        predicted, lift = predict(problem, problem.clipped(run.image)), _LIFT * problem.mean
        predicted, test = predicted + lift, fidelity.nearest_allowed(predicted, test) + lift
    both = fidelity.risk(predicted, test), test - predicted
    return Score(*(units.level * to_host(each)[tested].astype(float) for each in both))


def _second_pass_sums(fold: Fold, run: Run, units: Units, test: Array) -> list[float]:
    image = run.problem.clipped(run.image)
    change = second_pass(fold.model, run.problem, units, image)
    error = run.problem.data.function.nearest_allowed(image, test) - image
    error, change = (units.level * to_host(each) for each in (error, change))
    return [np.sum(change * each, where=np.isfinite(error)) for each in (error, change)]
