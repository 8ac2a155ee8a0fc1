"""From a model and a block of data to the problem that a solver takes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..operators import Identity
from ..priors.base import Context
from ..terms import fidelities
from ..terms.functions import Box
from ..terms.problem import Problem, Term
from .clipping import censor
from .joined_frames import grid_frames, spare_gap, with_time
from .model import Model
from .movement import data_operator
from .padding import bridge, fill_holes
from .psf_error import error_spectrum
from .rolls import plane_rolls

# A strength that is searched for, or implied, stays within this factor of its first guess.
STRENGTH_REACH = 1e4


class Units:
    """Converts (channel, *grid) arrays between input units and a problem's.

    Every term is homogeneous of degree one, so dividing the objective's own units by a common
    `level` leaves the minimiser where it is, and keeps float32 far from its limits.
    """

    def __init__(self, model: Model, data: Array) -> None:
        self._xp, self._dtype, self._ndim = namespace(data), data.dtype, data.ndim
        self.likelihoods = [noise.likelihood() for noise in model.noises]
        self.logarithmic = self.likelihoods[0].logarithmic
        self._origin = self.per_channel([each.origin for each in self.likelihoods])
        self.level = 1.0
        self.size = self.per_channel([each.gain for each in self.likelihoods])
        if not self.logarithmic:
            self.level = float(to_host(self._xp.nanmax(self._xp.abs(self.inward(data))))) or 1.0
            self.size = self.size * self.level

    def per_channel(self, values: Any) -> Array:
        """Shape one number a channel to broadcast over the grid."""
        return self._xp.asarray(np.reshape(values, (-1,) + (1,) * (self._ndim - 1)), self._dtype)

    def inward(self, values: Array) -> Array:
        if self.logarithmic:
            return self._xp.log(self._xp.maximum(values, 1e-37))
        return (values - self._origin) / self.size

    def outward(self, values: Array) -> Array:
        return self._xp.exp(values) if self.logarithmic else values * self.size + self._origin


def build_problem(model: Model, data: Array, initial: Array | None = None) -> tuple[Problem, Units]:
    """Build the problem for (channel, *frame) `data`, in input units and NaN where not trusted.

    The data may have time as one more axis. It is infinite where it was clipped.
    """
    is_saturated = bool(to_host((data == math.inf).any()))
    data, levels = censor(model, data)
    xp, units = namespace(data), Units(model, data)
    frame = tuple(slice(0, length) for length in data.shape[1:])
    boundary = model.blur.boundary
    if boundary == "open":
        # With no blur nothing outside the frame is seen, and the prior alone ends at the edge.
        boundary = "periodic" if model.blur else "reflect"
    if data.ndim - 1 == len(model.scales):
        shape, frames = data.shape[1:], None
        grid, scales = model.blur.grid(shape), model.scales
    else:
        shape = (data.shape[1], *data.shape[3:])
        frames = grid_frames(data.shape[2]) if boundary == "periodic" else data.shape[2]
        grid, scales = (
            with_time(model.blur.grid(shape), frames),
            with_time(model.scales, model.temporal),
        )

    fidelity = _fidelity(units, data, grid, model)
    if levels:
        low, high = (units.inward(units.per_channel(each)) for each in levels)
        fidelity.censoring = low, high
    seen = fidelity.data[(..., *frame)]
    mean, deviation = _moments(seen)
    data_penalty, prior_penalty, bounds_penalty = _first_penalties(model, fidelity, mean, deviation)
    if model.local and model.blur and model.prior.is_adaptive and model.counts_photons:
        data_penalty, prior_penalty, bounds_penalty = _photon_penalties(model, units)
    rolled, unrolled = plane_rolls(model, shape[0], grid[0])
    fidelity.data = rolled(fidelity.data)
    if model.blur.shear and fidelity.has_pixel_shifts:
        fidelity.unrolled_shift = fidelity.shift
        fidelity.shift = rolled(xp.broadcast_to(fidelity.shift, fidelity.data.shape).copy())

    def observed() -> Array:
        return rolled(bridge(fill_holes(unrolled(fidelity.data)[(..., *frame)]), grid))

    def start() -> Array:
        return observed() if initial is None else rolled(bridge(units.inward(initial), grid))

    blur = data_operator(model, shape, units.size, frames)

    def visibility() -> Array:
        total = xp.zeros((1, *fidelity.data.shape), data_type)
        blur.add_adjoint(xp.isfinite(fidelity.data).astype(data_type)[None], total)
        return xp.maximum(total[0], 0) / total.max()

    strength, data_type = max(model.strengths), data.dtype
    scale = 1.0 if model.prior.scale == "auto" else model.prior.scale
    uniform = len(set(model.strengths)) == 1
    context = Context(
        scales=scales,
        has_depth=len(shape) == 3,
        boundary="periodic" if boundary == "periodic" else "reflect",
        strength=strength,
        relative_strengths=None if uniform else units.per_channel(model.strengths) / strength,
        baseline=xp.zeros_like(units.size) + (mean - 1 if units.logarithmic else 0),
        scale=scale / units.size,
        observed=observed,
        start=start,
        visibility=visibility,
        shape=fidelity.data.shape,
        penalty=prior_penalty,
    )
    prior = model.prior.regulariser(context)
    if frames and model.local and model.prior.is_adaptive:
        spare_gap(prior, data.shape[2])
    problem = Problem(
        data=Term(blur, fidelity, data_penalty),
        prior=prior,
        bounds=_bounds(model, units, bounds_penalty),
        periodic=boundary == "periodic",
        frame=frame,
        unrolled=unrolled,
        start=start,
        mean=mean,
        variance=deviation**2,
        penalty_unit=strength * float(to_host(units.size.mean())),
        error_spectrum=error_spectrum(model, fidelity.data, units.level)
        if model.psf_error
        else None,
        has_start=initial is not None,
        is_saturated=is_saturated,
    )
    return problem, units


def _fidelity(
    units: Units, data: Array, grid: tuple[int, ...], model: Model
) -> fidelities.Fidelity:
    xp, kind = namespace(data), units.likelihoods[0].fidelity
    # A squared error is the one loss of degree two; its weight makes up the difference.
    degree = units.level if issubclass(kind, fidelities.Squared) else 1.0
    weight = units.per_channel([each.weight * degree for each in units.likelihoods])
    shift = units.per_channel([each.shift / units.level for each in units.likelihoods])
    working = units.inward(data)
    if model.camera:
        shift = xp.maximum(shift + model.read_excess(data) / units.size, 0)
    if kind is fidelities.KullbackLeibler:
        xp.maximum(working, -shift, out=working)
    if model.camera:
        pads = [
            (0, side - n if n > 1 else 0) for n, side in zip(shift.shape[1:], grid, strict=True)
        ]
        shift = xp.pad(shift, [(0, 0), *pads], "edge")
    padded = xp.full((len(data), *grid), xp.nan, data.dtype)
    padded[tuple(slice(length) for length in data.shape)] = working
    if model.misfit_bound is None:
        return kind(padded, weight, shift)
    trusted = int(to_host(xp.isfinite(working).sum()))
    return fidelities.BoundedMisfit(
        padded, weight, shift, bound=model.misfit_bound * trusted / units.level
    )


def _moments(seen: Array) -> tuple[float, float]:
    """Return the mean and the standard deviation of the trusted data."""
    xp = namespace(seen)
    values = seen[xp.isfinite(seen)]
    mean, deviation = to_host(xp.stack([values.mean(), values.std()])).tolist()
    return mean, max(deviation, 1e-3)


def _first_penalties(
    model: Model, fidelity: fidelities.Fidelity, mean: float, deviation: float
) -> tuple[float, float, float]:
    """Guess from the data the penalties of its term, of a prior's at unit weight, and of bounds."""
    weight = float(to_host(fidelity.weight.mean()))
    data, prior = weight * (0.3 if model.blur else 0.5), 4 / deviation
    if isinstance(fidelity, fidelities.KullbackLeibler):
        counts = max(mean + float(to_host(fidelity.typical_shift)), 1e-4)
        signal = max(mean, 0.1 * deviation)
        # What a typical photon sees, which in a sparse image is far above the mean.
        signal += deviation**2 / signal
        data, prior = 0.1 / counts, 0.3 / signal
    elif isinstance(fidelity, fidelities.Exact | fidelities.Absolute):
        data = 5 / deviation
    return data, prior, 0.01 * data


def _photon_penalties(model: Model, units: Units) -> tuple[float, float, float]:
    """Guess the same from the model alone, so that no speck or tile changes a solver's path.

    A norm of weight w lets differences of about 1 / w through, so its curvature is about w ** 2.
    Spots are far higher in the result than in the data, and converge five times as fast from here.
    """
    photons = [float(model.prior.scale) / each.gain + each.shift for each in units.likelihoods]
    data = 1 / float(np.mean(photons))
    passed, strength = data * model.blur.norm**2, max(model.strengths)
    prior = max(0.8 * strength**2, 1e-4 * passed)
    bounds = 2 * math.sqrt(prior * passed)
    return 0.05 * data * units.level, prior / strength * units.level, bounds * units.level


def _bounds(model: Model, units: Units, penalty: float) -> Term[Box] | None:
    if all(ends == (None, None) for ends in model.bounds):
        return None
    low = [-math.inf if low is None else low for low, _ in model.bounds]
    high = [math.inf if high is None else high for _, high in model.bounds]
    ends = (model.in_result_units(units.per_channel(each), inverse=True) for each in (low, high))
    box = Box(*map(units.inward, ends))
    return Term(Identity(), box, penalty)


def predict(problem: Problem, image: Array, error: Array = 0.0) -> Array:
    """Return what the microscope would record in the frame, from an image on the whole grid."""
    return problem.framed(problem.data.operator.apply(image[None])[0] + error)


def implied_strength(problem: Problem, strength: float) -> float:
    """Return the strength at which the plain data term gives what the solved constraint gave."""
    assert isinstance(problem.data.function, fidelities.BoundedMisfit)
    multiplier = float(to_host(problem.data.function.multiplier))
    # The constraint may be slack even for a flat image, or out of reach within the bounds.
    return strength / min(max(multiplier, 1 / STRENGTH_REACH), STRENGTH_REACH)
