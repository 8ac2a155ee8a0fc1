"""Restore one block that fits in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..noise import Poisson
from ..priors import Prior
from ..progress import Monitor
from ..solvers.base import Solver
from ..solvers.driver import Run
from ..terms.problem import Problem
from .clipping import set_aside
from .faults import largest
from .joined_frames import join
from .light import conserve_light
from .model import Model
from .problem import Units, build_problem, implied_strength, predict
from .residuals import ResidualStatistics, measure_residuals
from .screening import count_beyond_bounds, screen
from .second_pass import second_pass

_STOP_ORDER = ("converged", "max_iterations", "cancelled")
# On the quality benchmark, this much more tolerance spares a sixth of the iterations for 0.02 dB.
_ADAPTIVE_LEEWAY = 1.5


@dataclass
class Outcome:
    """How the restoration of a block went, or that of all the blocks added to it.

    `iterations` and `history` are those of the longest. `untrusted` counts what was set aside, by
    cause, and `corrected` has the largest size of each fault. `statistics`, and the `strengths`
    that constrained solves implied, are by channel.
    """

    stop_reason: str = "converged"
    iterations: int = 0
    history: dict[str, list[float]] = field(default_factory=lambda: {"change": []})
    untrusted: Counter[str] = field(default_factory=Counter)
    corrected: Counter[str] = field(default_factory=Counter)
    statistics: dict[int, ResidualStatistics] = field(default_factory=dict)
    strengths: dict[int, float] = field(default_factory=dict)

    def add(self, other: Outcome) -> None:
        self.stop_reason = max(self.stop_reason, other.stop_reason, key=_STOP_ORDER.index)
        if other.iterations >= self.iterations:
            self.iterations, self.history = other.iterations, other.history
        self.untrusted += other.untrusted
        self.corrected |= other.corrected
        self.strengths |= other.strengths
        for channel, sums in other.statistics.items():
            self.statistics[channel] = self.statistics.get(channel, ResidualStatistics()) + sums


class Reading(NamedTuple):
    """A (channel, *space) block, NaN where it is not trusted and infinite where it is saturated.

    `untrusted` counts such voxels by cause. `saturations` has each channel's level, if reading
    has found any.
    """

    data: Array
    untrusted: Counter[str]
    saturations: tuple[float | None, ...] = ()


Reader = Callable[[], Reading]


def usual_tolerance(solver: Solver, prior: Prior) -> float:
    """Return the tolerance of a run that was given none."""
    return solver.tolerance * (_ADAPTIVE_LEEWAY if prior.is_adaptive else 1)


def restore_block(
    model: Model, read: Reader, initial: Array | None, kept: tuple[slice, ...], monitor: Monitor
) -> tuple[Array, np.ndarray, Outcome]:
    """Restore the (channel, *space) data that `read` gives.

    Return the part `kept` of the image, and of its residuals over the noise. The data is read
    here, so that nothing else holds it while the solver needs the memory.
    """
    data, is_final, outcome, model = _screened(model, read, kept, monitor)
    if is_final:
        return data[kept], np.zeros((), np.float32), outcome
    posed = build_problem(model, data, initial)
    del data
    return _solve(model, *posed, kept, outcome, monitor)


def restore_window(
    models: Sequence[Model],
    readers: Sequence[Reader],
    initial: Array | None,
    kept: tuple[slice, ...],
    monitor: Monitor,
) -> tuple[Array, np.ndarray, Outcome]:
    """Restore frames together, as `restore_block` does one. The arrays have an axis of time."""
    space, times = (*kept[:2], *kept[3:]), range(len(models))[kept[2]]
    frames = [_screened(*each, space, monitor) for each in zip(models, readers, strict=True)]
    xp, outcome = namespace(frames[0][0]), Outcome()
    for time in times:
        outcome.add(frames[time][2])
    # A frame that shows nothing says nothing of its neighbours, and gets nothing from them.
    final = {time: data for time, (data, is_final, *_) in enumerate(frames) if is_final}
    if all(time in final for time in times):
        return xp.stack([final[time][space] for time in times], axis=2), np.zeros(()), outcome
    model, data, lift = join(models, [data * (np.nan if end else 1) for data, end, *_ in frames])
    # Frames are read in turn, so the last knows every level that has been found.
    model = replace(model, saturations=frames[-1][3].saturations)
    posed = build_problem(model, data, initial if initial is None else initial + lift)
    del data, frames
    image, residuals, outcome = _solve(model, *posed, kept, outcome, monitor)
    image -= lift[:, :, kept[2]]
    for place, time in enumerate(times):
        own = image[:, :, place]
        own[...] = final[time][space] if time in final else _within_bounds(models[time], own)
    return image, residuals, outcome


def _screened(
    model: Model, read: Reader, kept: tuple[slice, ...], monitor: Monitor
) -> tuple[Array, bool, Outcome, Model]:
    """Return a frame's data, whether to skip the solve, the outcome, and the model for the data."""
    data, aside, saturations = read()
    xp, model = namespace(data), replace(model, saturations=saturations or model.saturations)
    clipped, sides = set_aside(model, data)
    blind = int(to_host(xp.isnan(data).reshape(len(data), -1).all(axis=1).sum()))
    outcome = Outcome(untrusted=aside + Counter(blind=blind), corrected=largest(model.faults))
    if (flat := _featureless(model, data)) is not None:
        return flat, True, outcome, model
    outcome.untrusted += screen(model, data, monitor, kept[1:])
    if monitor.cancelled or to_host(xp.isnan(data).all()):
        return xp.nan_to_num(read().data, posinf=0), True, outcome, model
    outcome.untrusted += count_beyond_bounds(model, data, kept)
    data.put(clipped, sides)
    return data, False, outcome, model


def _solve(
    model: Model,
    problem: Problem,
    units: Units,
    kept: tuple[slice, ...],
    outcome: Outcome,
    monitor: Monitor,
) -> tuple[Array, np.ndarray, Outcome]:
    def in_input_units(image: Array) -> Array:
        image = units.outward(problem.framed(model.with_grain(image)))
        return _within_bounds(model, model.in_result_units(image))[kept]

    # A saturated peak has no data to pull it up, and grows by small steps for a long time.
    patience = 4 if outcome.untrusted["saturated"] and model.solver.takes_prior else 1
    usual = usual_tolerance(model.solver, model.prior)
    run = Run(problem, model.solver)
    outcome.stop_reason = run.advance(
        model.max_iterations or patience * model.solver.max_iterations,
        usual / patience if model.tolerance is None else model.tolerance,
        lambda fraction: monitor(fraction, run.iterations, lambda: in_input_units(run.image)),
        model.local,
    )
    outcome.iterations, outcome.history = run.iterations, dict(run.history)
    unknown, error = problem.clipped(run.finish()), run.take_error()
    if model.misfit_bound is not None:
        outcome.strengths[model.channels.start] = implied_strength(problem, model.strengths[0])
    if model.prior.second_pass:
        unknown += model.prior.second_pass * second_pass(model, problem, units, unknown)
        unknown = problem.clipped(unknown)
    if model.prior.is_adaptive and model.noises[0].lower_bound is not None:
        conserve_light(model, problem, units, unknown, error)
        unknown = problem.clipped(unknown)
    image = in_input_units(unknown)
    fidelity, blurred = problem.data.function, predict(problem, unknown, error)
    compared = fidelity.nearest_allowed(blurred, problem.framed(fidelity.data)), blurred
    excess = model.read_excess(blurred)
    data, predicted = (to_host((units.outward(values) + excess)[kept]) for values in compared)
    for channel, noise in enumerate(model.noises):
        data[channel], outcome.statistics[model.channels.start + channel] = measure_residuals(
            data[channel], predicted[channel], noise
        )
    return image, data, outcome


def _within_bounds(model: Model, image: Array, given_only: bool = False) -> Array:
    """Clip in place, in input units, where rounding cannot take a value back out."""
    xp = namespace(image)
    for values, noise, (low, high) in zip(image, model.noises, model.bounds, strict=True):
        if low is not None and not (given_only and low == noise.lower_bound):
            xp.maximum(values, low, out=values)
        if isinstance(noise, Poisson) and noise.floor is not None and not model.given_bounds:
            # The detector could not have shown less, so neither does the result.
            xp.maximum(values, noise.floor, out=values)
        if high is not None:
            xp.minimum(values, high, out=values)
    return image


def _featureless(model: Model, data: Array) -> Array | None:
    """Return the answer for a block in which every channel is constant or unknown, else None."""
    xp = namespace(data)
    ends = []
    for values in data:
        known = values[xp.isfinite(values)]
        ends.append(
            to_host(xp.stack([known.min(), known.max()])).tolist() if known.size else [0, 0]
        )
        if ends[-1][0] != ends[-1][1]:
            return None
    # Even light is background wherever that is left open, and needs no blur to explain it.
    is_background = (
        all(noise.lower_bound is not None for noise in model.noises) and model.blur.has_haze
    )
    if not (model.blur.keeps_levels or is_background) and any(level for level, _ in ends):
        return None
    for values, (level, _) in zip(data, ends, strict=True):
        values[...] = level
    # An empty channel stays empty, even below the camera's offset.
    return _within_bounds(model, data, given_only=True)
