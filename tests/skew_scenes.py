"""Spots in a skewed stack, evaluated where each voxel lies, with no code of the product's."""

import math

import numpy as np

PIXELS, SIGMAS = (0.1, 0.1), np.array([0.28, 0.13, 0.13])


def scanned(skew, shape, points, sigmas=SIGMAS, height=2000):
    """Evaluate Gaussian spots at `points`, in µm from the first pixel, where each voxel lies."""
    k, y, x = np.indices(shape)
    angle = math.radians(skew.angle_deg)
    places = [k * skew.step_um * math.sin(angle), y * PIXELS[0], x * PIXELS[1]]
    places["ZYX".index(skew.axis)] += k * skew.step_um * math.cos(angle)
    offsets = np.stack(places, -1) - np.reshape(points, (-1, 1, 1, 1, 3))
    return 10 + height * np.exp(-0.5 * ((offsets / sigmas) ** 2).sum(-1)).sum(0)


def middle(skew, shape):
    point = (np.array(shape) - 1) / 2 * (skew.plane_step_um, *PIXELS) + 0.023
    point["ZYX".index(skew.axis)] += (shape[0] - 1) / 2 * skew.shift_um
    return point


def spots(skew, shape=(16, 24, 32), seed=0):
    random = np.random.default_rng(seed)
    points = middle(skew, shape) + random.uniform(-2, 2, (40, 3))
    return random.poisson(scanned(skew, shape, points, height=300)).astype(np.float32)
