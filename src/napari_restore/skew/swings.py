"""Measure how far a stage swings about its steady travel before it settles.

The PSF makes an upright stack smooth along Z, whatever the specimen. So the planes are placed
where their second differences are least: first by whole pixels, over all paths, and then finely.
"""

from __future__ import annotations

import numpy as np

from .direction import detail

# In pixels: the farthest that a plane is sought from its place beside the last.
_REACH = 16
# A swing is plain, or likely, if following it cuts the roughness by this factor over a run of so
# many planes. Higher misses dim swings. The skewed benchmark's steady specimens reach 1.5.
_PLAIN, _LIKELY, _RUN = 2.0, 1.5, 7
# So many planes on each side of a plain swing may swing by less.
_SETTLING = 20
# Costs of a square pixel, in units of the roughness's logarithm: of a step away from the steady
# one, and of the shifts once smoothed by this sigma in planes. More keeps a tilted specimen from
# being straightened, and less follows a slower swing. They were set on the skewed benchmark.
_PULL, _HOLD, _SLOW = 0.002, 0.05, 3.5


class _Roughness:
    """The logarithm of the power in each second difference along Z, for given steps."""

    def __init__(self, stack: np.ndarray) -> None:
        planes = detail(stack).astype(float)
        # The camera's own pattern would match at no displacement.
        planes -= np.median(planes, axis=0)
        spectra = np.fft.rfft(planes, length := stack.shape[-1] + 4 * _REACH)
        self._angles = 2 * np.pi * np.fft.rfftfreq(length)
        power, self._near, self._far = (
            np.einsum("zyf,zyf->zf", spectra[: len(stack) - gap], spectra[gap:].conj())
            for gap in range(3)
        )
        self._own = np.convolve(power.real.sum(axis=1), [1, 4, 1], "valid")
        # A blank plane has no logarithm.
        self._own += 1e-3 * self._own.mean() + 1e-30

    def _products(self, spectra: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the inner products of planes that lie `steps` apart, and their slopes."""
        terms = spectra * np.exp(1j * steps[:, None] * self._angles)
        return terms.real.sum(axis=1), -terms.imag @ self._angles

    def __call__(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the roughness at each inner plane, and the gradient of its sum."""
        near, near_slope = self._products(self._near, steps)
        far, far_slope = self._products(self._far, steps[:-1] + steps[1:])
        power = self._own - 4 * (near[:-1] + near[1:]) + 2 * far
        gradient = 2 * np.convolve(far_slope / power, [1, 1])
        return np.log(power), gradient - 4 * near_slope * np.convolve(1 / power, [1, 1])

    def best_steps(self, steady: float, reach: int) -> np.ndarray:
        """Search steps a whole number of pixels from the `steady` one, by Viterbi's algorithm."""
        errors, places = np.arange(-reach, reach + 1), np.arange(2 * reach + 1)
        near = (self._near @ np.exp(1j * np.outer(self._angles, steady + errors))).real
        sums = 2 * steady + np.arange(-2 * reach, 2 * reach + 1)
        far = (self._far @ np.exp(1j * np.outer(self._angles, sums))).real
        costs, choices = _PULL * errors**2, []
        for k, own in enumerate(self._own):
            power = (
                own - 4 * np.add.outer(near[k], near[k + 1]) + 2 * far[k][places[:, None] + places]
            )
            paths = costs[:, None] + np.log(power) + _PULL * errors**2
            costs = paths.min(axis=0)
            choices.append(paths.argmin(axis=0))
        path = [costs.argmin()]
        for choice in reversed(choices):
            path.append(choice[path[-1]])
        return steady + errors[path[::-1]]


def find_swings(stack: np.ndarray, step: float, is_expected: bool) -> np.ndarray | None:
    """Return how far each plane's light is moved along the last axis, if any plainly is.

    `step` is the steady displacement. Planes far from any plain swing stay where they are.
    """
    from scipy import ndimage, optimize

    reach = min(_REACH, stack.shape[-1] // 3 - abs(round(step)))
    if reach < 2 or len(stack) < _RUN + 2:
        return None
    roughness = _Roughness(stack)
    steps = roughness.best_steps(step, reach)
    # A tilted surface is followed by steps that change slowly, and a swing is not.
    rivals = np.full_like(steps, step), ndimage.median_filter(steps, _RUN)
    gains = np.min([roughness(each)[0] for each in rivals], axis=0) - roughness(steps)[0]
    enough = np.log(_LIKELY if is_expected else _PLAIN)
    is_plain = np.pad(ndimage.median_filter(gains, _RUN) > enough, 1)
    if not is_plain.any():
        return None
    is_free = ndimage.maximum_filter1d(is_plain, 2 * _SETTLING + 1)

    def slow(shifts: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter1d(shifts, _SLOW, mode="constant")

    def cost(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        logs, gradient = roughness(step - np.diff(shifts))
        drift = slow(shifts)
        slopes = np.diff(np.pad(gradient, 1)) + 2 * _HOLD * slow(drift)
        return logs.sum() + _HOLD * drift @ drift, slopes * is_free

    start = np.append(0, np.cumsum(step - steps))
    start = (start - ndimage.gaussian_filter1d(start, _SLOW)) * is_free
    return optimize.minimize(cost, start, jac=True, method="L-BFGS-B").x
