"""The hot steps of ADMM as plain loops, compiled from this one source for CPU and GPU.

Each kernel works on voxels `start` to `stop` of flat arrays: a CPU thread takes a long span, and a
GPU thread takes one voxel. Arrays have a ghost layer, so a neighbour is always a fixed offset away.

ADMM keeps a split `z` and a scaled dual `d` for each term. Only their sum, the state, is stored:
`z` is its prox and `d` the remainder. The linear step needs `z - d`, the state's reflection.
"""

import math

import numpy as np

from .arrays import Array

# A bare literal would promote float32 arithmetic to float64.
ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
TINY = np.float32(1e-30)

# The loops of a kernel take turns on a block that stays in cache. Each loop touches few arrays,
# which is what lets the compiler vectorise it.
BLOCK = 8192

# The pointwise functions that `split_pointwise` knows.
BOX, KULLBACK_LEIBLER, SQUARED, ABSOLUTE, EXACT = range(5)


def split_pointwise(
    start: int,
    stop: int,
    values: Array,
    state: Array,
    data: Array,
    target: Array,
    kind: int,
    numbers: Array,
) -> None:
    """Advance a pointwise term on `values`, and write or add its reflection to `target`.

    `numbers` holds the relaxation, the old penalty over the new, the old and new prox steps, the
    factors on the reflection and on the old target, and the function's two constants: the ends of
    a box, or a shift. `data` is NaN where it is not trusted.
    """
    relaxation, rescale, old_step, new_step = numbers[0], numbers[1], numbers[2], numbers[3]
    penalty, keep, low, high = numbers[4], numbers[5], numbers[6], numbers[7]

    def prox(point: float, datum: float, step: float) -> float:
        if kind == BOX:
            return min(max(point, low), high)
        if kind == KULLBACK_LEIBLER:
            centre = point + low - step
            product = TWO * step * (datum + low)
            total = math.sqrt(centre * centre + TWO * product) + abs(centre)
            nearest = (HALF * total if centre >= ZERO else product / (total + TINY)) - low
        elif kind == SQUARED:
            nearest = datum + (point - datum) / (ONE + step)
        elif kind == ABSOLUTE:
            nearest = point - min(max(point - datum, -step), step)
        else:
            nearest = datum
        return nearest if datum == datum else point

    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        value, held, seen = values[first:last], state[first:last], data[first:last]
        for i in range(last - first):
            split = prox(held[i], seen[i], old_step)
            held[i] = split + relaxation * (value[i] - split) + rescale * (held[i] - split)
        out = target[first:last]
        for i in range(last - first):
            out[i] = keep * out[i] + penalty * (TWO * prox(held[i], seen[i], new_step) - held[i])


def split_norm(
    start: int,
    stop: int,
    fields: Array,
    state: Array,
    factor: Array,
    weights: Array,
    taps: Array,
    numbers: Array,
) -> None:
    """Advance the term that is a weighted norm of a stencil on `fields`.

    The reflection of the state is `factor` times the state, so one number a voxel stands for the
    whole prox. Each row of `taps` is a pair of taps: where its component starts in `state`, whether
    it is that component's first pair, two offsets into `fields`, two offsets into the grid, and its
    field. `numbers` holds the relaxation, the old penalty over the new, the prox's radius, the
    penalty, then two coefficients a pair. An empty `weights` means ones.
    """
    relaxation, rescale, radius = numbers[0], numbers[1], numbers[2]
    constant = HALF * (ONE - relaxation + rescale)
    slope = HALF * (ONE - relaxation - rescale)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        scale = factor[first:]
        for pair in range(len(taps)):
            held = state[first + taps[pair, 0] :]
            near, far = fields[first + taps[pair, 2] :], fields[first + taps[pair, 3] :]
            near_weight = relaxation * numbers[4 + 2 * pair]
            far_weight = relaxation * numbers[5 + 2 * pair]
            if taps[pair, 1]:
                for i in range(count):
                    moved = near_weight * near[i] + far_weight * far[i]
                    held[i] = held[i] * (constant + slope * scale[i]) + moved
            else:
                for i in range(count):
                    held[i] += near_weight * near[i] + far_weight * far[i]
        for i in range(count):
            scale[i] = TINY
        for pair in range(len(taps)):
            if taps[pair, 1]:
                held = state[first + taps[pair, 0] :]
                for i in range(count):
                    scale[i] += held[i] * held[i]
        if len(weights):
            weight = weights[first:]
            for i in range(count):
                scale[i] = ONE - TWO * min(ONE, radius * weight[i] / math.sqrt(scale[i]))
        else:
            for i in range(count):
                scale[i] = ONE - TWO * min(ONE, radius / math.sqrt(scale[i]))


def gather_norm(
    start: int,
    stop: int,
    target: Array,
    state: Array,
    factor: Array,
    taps: Array,
    numbers: Array,
) -> None:
    """Add the stencil's adjoint of the reflection that `split_norm` left to `target`."""
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        for pair in range(len(taps)):
            near, far = first - taps[pair, 4], first - taps[pair, 5]
            near_held, far_held = state[near + taps[pair, 0] :], state[far + taps[pair, 0] :]
            near_scale, far_scale = factor[near:], factor[far:]
            near_weight = numbers[3] * numbers[4 + 2 * pair]
            far_weight = numbers[3] * numbers[5 + 2 * pair]
            out = target[first + taps[pair, 6] :]
            for i in range(count):
                out[i] += (
                    near_weight * near_scale[i] * near_held[i]
                    + far_weight * far_scale[i] * far_held[i]
                )


def solve_spectrum(
    start: int, stop: int, image: Array, blurred: Array, transfer: Array, inverse: Array
) -> None:
    """Solve the linear step per frequency, in place, on interleaved real and imaginary parts.

    `image` and `blurred` enter as the spectra of the right-hand side's two parts, the second
    before the blur's adjoint, and leave as the spectra of the new image and of its blur.
    """
    sharp, soft = image[2 * start :], blurred[2 * start :]
    blur, scale = transfer[2 * start :], inverse[start:]
    for i in range(stop - start):
        cosine, sine = blur[2 * i], blur[2 * i + 1]
        real = scale[i] * (sharp[2 * i] + cosine * soft[2 * i] + sine * soft[2 * i + 1])
        imaginary = scale[i] * (sharp[2 * i + 1] + cosine * soft[2 * i + 1] - sine * soft[2 * i])
        sharp[2 * i], sharp[2 * i + 1] = real, imaginary
        soft[2 * i] = cosine * real - sine * imaginary
        soft[2 * i + 1] = cosine * imaginary + sine * real


KERNELS = (split_pointwise, split_norm, gather_norm, solve_spectrum)
