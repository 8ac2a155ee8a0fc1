"""The one loop that runs every solver: stopping, history, reweighting and cancelling."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable

from ..backend.arrays import Array, namespace, to_host
from ..messages import Message
from ..terms.problem import Problem
from .base import Solver, State
from .regions import Regions

# The stopping test is the only read from the device, and looks at this many iterations.
TEST_PERIOD = 5
# Regions are watched from this many times the tolerance on, which spares time and memory.
_NEARLY = 2.0
# The slowest region may change by this many times the tolerance. Less gives dim objects their
# light sooner, but lengthens every run of the quality benchmark.
_LOCAL_LEEWAY = 2.0


class Run:
    """A solver at work on a problem. Advancing it again carries on from where it stopped."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self.problem, self.solver = problem, solver
        self.iterations = 0
        self.history: dict[str, list[float]] = defaultdict(list)
        self._states = solver.iterate(problem)
        self._state: State | None = None
        self._unread: list[dict[str, Array]] = []
        self._schedule = () if solver.reweights_itself else problem.prior.schedule
        # No run has converged before a whole test period since the weights last moved.
        self.settles_by = max(self._schedule, default=0) + TEST_PERIOD

    @property
    def image(self) -> Array:
        """The current image on the whole grid, valid until the run is advanced."""
        return self._state.image if self._state else self.problem.start()

    def take_error(self) -> Array:
        """Return the error field of a finished run, once, or 0 if the problem has none."""
        if not self._state or self._state.predicted is None:
            return 0.0
        error, self._state.predicted = self._state.predicted, None
        return error - self.problem.data.operator.apply(self.image[None])[0]

    def finish(self) -> Array:
        """Free the solver's working memory, and return the image."""
        self._states = iter(())
        return self.image

    def advance(
        self,
        max_iterations: int | None = None,
        tolerance: float | None = None,
        watch: Callable[[float], bool] = lambda fraction: False,
        locally: bool = False,
    ) -> str:
        """Iterate, and return why that stopped.

        `watch` is told after each iteration what fraction seems done, and cancels by returning
        True. The run has converged once the image's relative change has stayed below `tolerance`
        for a whole test period since the weights last moved. With `locally`, each region must have
        settled too.
        """
        limit = self.solver.max_iterations if max_iterations is None else max_iterations
        tolerance = self.solver.tolerance if tolerance is None else tolerance
        tolerance /= self.solver.slowdown(self.problem)
        earliest, fraction = self.settles_by, 0.0
        reason, regions = "max_iterations", Regions(self.problem) if locally else None
        for count in range(1, limit + 1):
            if self.iterations in self._schedule:
                self.problem.prior.reweight(self.image)
            self._state = next(self._states)
            self._unread.append(self._state.figures)
            self.iterations += 1
            fraction = max(fraction, count / limit)
            if count % TEST_PERIOD == 0:
                change = self._read()
                is_done = change < tolerance and self._state.settled and self.iterations >= earliest
                if regions and (regions.are_watched or change < _NEARLY * tolerance):
                    is_done &= regions.change(self.image) / TEST_PERIOD < _LOCAL_LEEWAY * tolerance
                if is_done:
                    reason, fraction = "converged", 1.0
                elif tolerance:
                    # Changes fall roughly as a power of the count, near the 1.5th.
                    guess = (tolerance / max(change, tolerance)) ** (2 / 3)
                    fraction = max(fraction, min(guess, self.iterations / earliest, 0.95))
            if watch(fraction):
                reason = "cancelled"
            if reason != "max_iterations":
                break
        if self._unread:
            self._read()
        return reason

    def _read(self) -> float:
        """Move the waiting figures into the history, and return their largest change."""
        names = list(self._unread[0])
        flat = [figures[name] for figures in self._unread for name in names]
        table = to_host(namespace(flat[0]).stack(flat)).reshape(-1, len(names))
        self._unread.clear()
        for name, column in zip(names, table.T.tolist(), strict=True):
            self.history[name] += column
        change = float(table[:, names.index("change")].max())
        if not math.isfinite(change):
            cause = f"The solver {self.solver.name!r} diverged."
            remedy = "Leave its parameters at their defaults, or use {solver}."
            raise ValueError(Message(cause, remedy, solver="auto"))
        return change
