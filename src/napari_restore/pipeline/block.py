"""Restore one block that fits in memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ..backend.arrays import Array, namespace, to_host
from ..solvers.driver import Run
from ..terms.problem import Problem
from .discrepancy import implied_strength
from .intensity import conserve_light
from .model import Model, pose, predict
from .screening import screen

# Told the stage, the iteration, the fraction of the block done and how to get the block's image so
# far, if there is one. Returning True cancels.
Watch = Callable[[str, int, float, Callable[[], Array] | None], bool]


@dataclass
class Outcome:
    """A restored block in input units. `untrusted` counts what screening set aside, by cause.

    `data` and `predicted`, the screened input and the result's blur, are there on request.
    """

    image: Array
    stop_reason: str = "converged"
    iterations: int = 0
    history: dict[str, list[float]] = field(default_factory=lambda: {"change": []})
    untrusted: Counter[str] = field(default_factory=Counter)
    strength: float | None = None
    data: Array | None = None
    predicted: Array | None = None


def restore_block(
    model: Model,
    read: Callable[[], Array],
    initial: Array | None,
    watch: Watch,
    with_prediction: bool = False,
    counted: tuple[slice, ...] = (),
) -> Outcome:
    """Restore the (channel, *space) data that `read` gives, which is NaN where masked.

    The data is read here, so that nothing else holds it while the solver needs the memory.
    """
    data = read()
    xp = namespace(data)
    blind = Counter(blind=int(to_host(xp.isnan(data).reshape(len(data), -1).all(axis=1).sum())))
    if (flat := _featureless(model, data)) is not None:
        return Outcome(flat, untrusted=blind)
    cancelled = False

    def detecting() -> bool:
        nonlocal cancelled
        cancelled = watch("detecting impulses", 0, 0.0, None)
        return cancelled

    untrusted = screen(model, data, detecting, counted)
    if cancelled or to_host(xp.isnan(data).all()):
        return Outcome(xp.nan_to_num(read()), "cancelled" if cancelled else "converged")
    problem, units = pose(model, data, initial)
    outcome = Outcome(None, untrusted=untrusted + blind, data=data if with_prediction else None)
    del data

    def in_input_units(image: Array) -> Array:
        return _within_bounds(model, units.outward(problem.framed(model.with_grain(image))))

    image = _iterate(problem, model, watch, in_input_units, outcome)
    if model.budget is not None:
        outcome.strength = implied_strength(problem, model.strengths[0])
    if model.prior._follows_brightness and units.likelihoods[0].is_floor:
        conserve_light(model, problem, units, image)
    outcome.image = in_input_units(image)
    if with_prediction:
        outcome.predicted = units.outward(predict(problem, image))
    return outcome


def _iterate(
    problem: Problem, model: Model, watch: Watch, show: Callable[[Array], Array], outcome: Outcome
) -> Array:
    """Run the solver, and return its image alone, so that its working memory is freed."""
    run = Run(problem, model.solver)
    outcome.stop_reason = run.advance(
        model.max_iterations,
        model.tolerance,
        lambda fraction: watch("restoring", run.iterations, fraction, lambda: show(run.image)),
    )
    outcome.iterations, outcome.history = run.iterations, dict(run.history)
    return problem.clipped(run.finish())


def _within_bounds(model: Model, image: Array, floor: bool = True) -> Array:
    """Clip in place, in input units, where rounding cannot take a value back out."""
    xp = namespace(image)
    for values, noise, (low, high) in zip(image, model.noises, model.bounds, strict=True):
        likelihood = noise._likelihood()
        if low is not None and (floor or not likelihood.is_floor or low != likelihood.baseline):
            xp.maximum(values, low, out=values)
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
    kernels = model.kernels or {}
    keeps_constants = not kernels or (
        model.boundary != "zero"
        and all(i == j and abs(kernel.sum() - 1) < 1e-6 for (i, j), kernel in kernels.items())
    )
    if not keeps_constants and any(level for level, _ in ends):
        return None
    for values, (level, _) in zip(data, ends, strict=True):
        values[...] = level
    # An empty channel stays empty, even below the camera's offset.
    return _within_bounds(model, data, floor=False)
