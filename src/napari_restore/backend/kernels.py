"""The hot steps of ADMM as plain loops, compiled from this one source for CPU and GPU.

Each kernel works on voxels `start` to `stop` of flat arrays: a CPU thread takes a long span, and a
GPU thread takes one voxel. Arrays have a ghost layer, so a neighbour is always a fixed offset away.

ADMM keeps a split `z` and a scaled dual `d` for each term. Only their sum, the state, is stored:
`z` is its prox and `d` the remainder. The linear step needs `z - d`, the state's reflection.

Keep to the Python that `cuda_source` can translate.
"""

import math

import numpy as np

from .arrays import Array

# A bare literal would promote float32 arithmetic to float64.
ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
TINY, INFINITE = np.float32(1e-30), np.float32(np.inf)

# The loops of a kernel take turns on a block that stays in cache. Each loop touches few arrays,
# which is what lets the compiler vectorise it.
BLOCK = 1024

# The pointwise functions that `split_pointwise` knows.
BOX, KULLBACK_LEIBLER, SQUARED, ABSOLUTE, EXACT = range(5)


def split_pointwise(
    start: int,
    stop: int,
    values: Array,
    state: Array,
    data: Array,
    target: Array,
    shifts: Array,
    kind: int,
    numbers: Array,
) -> None:
    """Advance a pointwise term on `values`, and write or add its reflection to `target`.

    `numbers` holds the relaxation, the old penalty over the new, the old and new prox steps, the
    factors on the reflection and on the old target, the ends of a box or the levels from which data
    is censored, and a shift. `shifts` is empty, or has one for each voxel in its place. `data` is
    NaN where it is not trusted.
    """
    relaxation, rescale, old_step, new_step = numbers[0], numbers[1], numbers[2], numbers[3]
    penalty, keep, low, high = numbers[4], numbers[5], numbers[6], numbers[7]
    common = numbers[8]

    def prox(point: float, datum: Array, own_shift: float, step: float) -> float:
        shift = own_shift if len(shifts) else common
        if kind == BOX:
            return min(max(point, low), high)
        nearest = datum
        if kind == KULLBACK_LEIBLER:
            centre = point + shift - step
            product = TWO * step * (datum + shift)
            total = math.sqrt(centre * centre + TWO * product) + abs(centre)
            nearest = (HALF * total if centre >= ZERO else product / (total + TINY)) - shift
            nearest = min(nearest, point) if datum <= low else nearest
            nearest = max(nearest, point) if datum >= high else nearest
        elif kind == SQUARED:
            nearest = datum + (point - datum) / (ONE + step)
        elif kind == ABSOLUTE:
            nearest = point - min(max(point - datum, -step), step)
        return nearest if datum == datum else point

    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        value, held, seen = values[first:last], state[first:last], data[first:last]
        # Reading an array that is then ignored is quicker than a read that depends on a condition.
        own = shifts[first:last] if len(shifts) else seen
        for i in range(last - first):
            split = prox(held[i], seen[i], own[i], old_step)
            held[i] = split + relaxation * (value[i] - split) + rescale * (held[i] - split)
        out = target[first:last]
        for i in range(last - first):
            split = prox(held[i], seen[i], own[i], new_step)
            out[i] = keep * out[i] + penalty * (TWO * split - held[i])


def split_norm(
    start: int,
    stop: int,
    fields: Array,
    state: Array,
    unit: Array,
    reflected: Array,
    weights: Array,
    taps: Array,
    numbers: Array,
) -> None:
    """Advance the term that is a weighted norm of a stencil on `fields`.

    A voxel's components share one scale, so that `state` may be small integers: the true state is
    `unit` times it, and the reflection is `reflected` times it. A ghost's unit is 0, and stays so.

    Each row of `taps` is a component: where it starts in `state`, and four offsets into `fields`.
    `numbers` holds the relaxation, the old penalty over the new, the prox's radius, the length of
    a stored vector, what to add before it is truncated, then four coefficients a row. An empty
    `weights` means ones.
    """
    relaxation, rescale, top, rounding = numbers[0], numbers[1], numbers[3], numbers[4]
    radius = numbers[2] / top
    constant = HALF * (ONE - relaxation + rescale)
    slope = HALF * (ONE - relaxation - rescale)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        # Until the end of the block, these two hold what is kept of the state, and its new scale.
        kept, scale = reflected[first:], unit[first:]
        for i in range(count):
            kept[i] = constant * scale[i] + slope * kept[i]
            scale[i] = TINY if scale[i] > ZERO else INFINITE
        # The new state is worked out twice: to find its length, and to store it.
        for is_storing in range(2):
            for row in range(len(taps)):
                held = state[first + taps[row, 0] :]
                a, b = fields[first + taps[row, 1] :], fields[first + taps[row, 2] :]
                c, d = fields[first + taps[row, 3] :], fields[first + taps[row, 4] :]
                by = numbers[5 + 4 * row :]
                by_a, by_b = relaxation * by[0], relaxation * by[1]
                by_c, by_d = relaxation * by[2], relaxation * by[3]
                if is_storing:
                    for i in range(count):
                        moved = by_a * a[i] + by_b * b[i] + by_c * c[i] + by_d * d[i]
                        value = min(max((held[i] * kept[i] + moved) * scale[i], -top), top)
                        held[i] = value + math.copysign(rounding, value)
                else:
                    for i in range(count):
                        moved = by_a * a[i] + by_b * b[i] + by_c * c[i] + by_d * d[i]
                        value = held[i] * kept[i] + moved
                        scale[i] += value * value
            if not is_storing:
                for i in range(count):
                    scale[i] = top / math.sqrt(scale[i])
        for i in range(count):
            scale[i] = ONE / scale[i] if scale[i] > ZERO else ZERO
        if len(weights):
            weight = weights[first:]
            for i in range(count):
                kept[i] = scale[i] - TWO * min(scale[i], radius * weight[i])
        else:
            for i in range(count):
                kept[i] = scale[i] - TWO * min(scale[i], radius)


def reflect_norm(
    start: int, stop: int, unit: Array, reflected: Array, weights: Array, numbers: Array
) -> None:
    """Work `reflected` out afresh, as `split_norm` left it."""
    radius = numbers[2] / numbers[3]
    scale, out, weight = unit[start:], reflected[start:], weights[start:]
    for i in range(stop - start):
        limit = radius * weight[i] if len(weights) else radius
        out[i] = scale[i] - TWO * min(scale[i], limit)


def gather_norm(
    start: int,
    stop: int,
    target: Array,
    state: Array,
    reflected: Array,
    taps: Array,
    numbers: Array,
) -> None:
    """Add the stencil's adjoint of the reflection that `split_norm` left to `target`.

    Each row of `taps` holds where a component starts in `state`, four offsets into the grid, where
    their field starts in `target`, and whether to clear that first. `numbers` has four coefficients
    a row.
    """
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        for row in range(len(taps)):
            held, out, by = (
                state[taps[row, 0] :],
                target[first + taps[row, 5] :],
                numbers[4 * row :],
            )
            a, b = first - taps[row, 1], first - taps[row, 2]
            c, d = first - taps[row, 3], first - taps[row, 4]
            held_a, held_b, held_c, held_d = held[a:], held[b:], held[c:], held[d:]
            unit_a, unit_b, unit_c = reflected[a:], reflected[b:], reflected[c:]
            unit_d, by_a, by_b, by_c, by_d = reflected[d:], by[0], by[1], by[2], by[3]
            if taps[row, 6]:
                for i in range(count):
                    out[i] = ZERO
            for i in range(count):
                near = by_a * unit_a[i] * held_a[i] + by_b * unit_b[i] * held_b[i]
                out[i] += near + by_c * unit_c[i] * held_c[i] + by_d * unit_d[i] * held_d[i]


def join_ghosts(
    start: int, stop: int, values: Array, stride: int, length: int, source: int, folds: int
) -> None:
    """Fill the two ghosts of each line along one axis, or add them to the voxels that they copy.

    Lines have `length` voxels, `stride` apart. The first ghost copies voxel `source`, and the last
    the one as far from the other end.
    """
    for line in range(start, stop):
        low = line + line // stride * stride * (length - 1)
        high = low + (length - 1) * stride
        if folds:
            values[low + source * stride] += values[low]
            values[high - source * stride] += values[high]
        else:
            values[low] = values[low + source * stride]
            values[high] = values[high - source * stride]


def sum_squares(
    start: int, stop: int, newer: Array, older: Array, sums: Array, planes: Array, centre: Array
) -> None:
    """Sum the squares of `newer - older` and `newer - centre` over the planes at these offsets.

    The two halves of `sums` take them, each with one number for each voxel of a plane.
    """
    middle = centre[0]
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        moved, spread = sums[first:], sums[first + len(sums) // 2 :]
        for i in range(count):
            moved[i] = ZERO
            spread[i] = ZERO
        for plane in range(len(planes)):
            after, before = newer[first + planes[plane] :], older[first + planes[plane] :]
            for i in range(count):
                moved[i] += (after[i] - before[i]) * (after[i] - before[i])
                spread[i] += (after[i] - middle) * (after[i] - middle)


def add_product(
    start: int, stop: int, target: Array, factor: Array, values: Array, keep: int, conjugate: int
) -> None:
    """Add `factor`, or its conjugate, times `values` to `target`, or to zero if that is not kept.

    All three are spectra, as interleaved real and imaginary parts.
    """
    out, by, given = target[2 * start :], factor[2 * start :], values[2 * start :]
    sign = -ONE if conjugate else ONE
    for i in range(stop - start):
        cosine, sine = by[2 * i], sign * by[2 * i + 1]
        real = cosine * given[2 * i] - sine * given[2 * i + 1]
        imaginary = cosine * given[2 * i + 1] + sine * given[2 * i]
        out[2 * i] = out[2 * i] + real if keep else real
        out[2 * i + 1] = out[2 * i + 1] + imaginary if keep else imaginary


def solve_spectrum(
    start: int,
    stop: int,
    image: Array,
    blurred: Array,
    transfer: Array,
    inverse: Array,
    trust: Array,
    numbers: Array,
) -> None:
    """Solve the linear step per frequency, in place, on interleaved real and imaginary parts.

    `image` and `blurred` enter as the spectra of the right-hand side's two parts, the second
    before the blur's adjoint, and leave as the spectra of the new image and of its blur plus the
    error field. An empty `trust` means ones. `numbers` holds one over the data term's penalty.
    """
    sharp, soft = image[2 * start :], blurred[2 * start :]
    blur, scale, trusted = transfer[2 * start :], inverse[start:], trust[start:]
    step = numbers[0]
    for i in range(stop - start):
        share = trusted[i] if len(trust) else ONE
        cosine, sine = share * blur[2 * i], share * blur[2 * i + 1]
        real = scale[i] * (sharp[2 * i] + cosine * soft[2 * i] + sine * soft[2 * i + 1])
        imaginary = scale[i] * (sharp[2 * i + 1] + cosine * soft[2 * i + 1] - sine * soft[2 * i])
        sharp[2 * i] = real
        sharp[2 * i + 1] = imaginary
        rest = (ONE - share) * step
        soft[2 * i] = cosine * real - sine * imaginary + rest * soft[2 * i]
        soft[2 * i + 1] = cosine * imaginary + sine * real + rest * soft[2 * i + 1]


KERNELS = (
    split_pointwise,
    split_norm,
    reflect_norm,
    gather_norm,
    join_ghosts,
    sum_squares,
    add_product,
    solve_spectrum,
)
