"""Seeded fluorescent specimens. `aspect` is the distance between planes, in pixels."""

import numpy as np
from scipy import fft, ndimage


def smooth_field(random, shape, sigmas):
    spectrum = fft.rfftn(random.standard_normal(shape, np.float32))
    field = fft.irfftn(ndimage.fourier_gaussian(spectrum, sigmas, shape[-1]), shape)
    return field / field.std()


def softened(volume, sigmas):
    return ndimage.gaussian_filter(volume, sigmas, mode=("constant", "wrap", "wrap"))


def blobs(random, shape, aspect):
    volume = np.zeros(shape, np.float32)
    for _ in range(1 + int(volume.size * aspect / random.uniform(15_000, 80_000))):
        centre, radii = random.uniform(0, shape), random.uniform(4, 13, 3) / (aspect, 1, 1)
        near = [np.arange(int(c - r), int(c + r) + 2) for c, r in zip(centre, radii, strict=True)]
        near[0] = near[0][(near[0] >= 0) & (near[0] < shape[0])]
        axes = zip(np.ix_(*near), centre, radii, strict=True)
        inside = sum(((places - c) / r) ** 2 for places, c, r in axes) < 1
        box = np.ix_(*(places % length for places, length in zip(near, shape, strict=True)))
        volume[box] = np.maximum(volume[box], inside * random.uniform(0.4, 1))
    texture = 1 + random.uniform(0, 0.3) * smooth_field(random, shape, (2 / aspect, 2, 2))
    return softened(volume * texture.clip(0), random.uniform(0.0, 1.2))


def sheets(random, shape, aspect):
    size = random.uniform(7, 13)
    field = smooth_field(random, shape, (size / aspect, size, size))
    slope = np.sqrt(sum(part**2 for part in np.gradient(field, aspect, 1, 1)))
    distance = (field - random.uniform(0, 0.9)) / (slope + 0.01)
    brightness = np.exp(0.3 * smooth_field(random, shape, (6, 12, 12)))
    return brightness * np.exp(-0.5 * (distance / random.uniform(0.6, 1.6)) ** 2)


def threads(random, shape, aspect):
    volume = np.zeros(shape, np.float32)
    for _ in range(1 + int(volume.size / random.uniform(6_000, 20_000))):
        heading = random.standard_normal(3) * (0.4, 1, 1)
        turns = heading / np.linalg.norm(heading) + np.cumsum(random.normal(0, 0.03, (400, 3)), 0)
        steps = 0.4 * turns / np.linalg.norm(turns, axis=1, keepdims=True) / (aspect, 1, 1)
        path = np.round(random.uniform(0, shape) + np.cumsum(steps, 0)).astype(int) % shape
        np.add.at(volume, tuple(path.T), random.uniform(0.4, 1))
    return softened(volume, random.uniform(0.45, 1.2) * np.array([0.7, 1, 1]))


def spots(random, shape, aspect, sizes=(0.45, 1.5)):
    volume = np.zeros(shape, np.float32)
    count = int(volume.size / random.uniform(700, 4000))
    np.add.at(volume, tuple(random.integers(0, shape, (count, 3)).T), random.uniform(0.3, 1, count))
    return softened(volume, random.uniform(*sizes) * np.array([0.7, 1, 1]))


def points(random, shape, aspect):
    """Draw spots that are smaller than a voxel."""
    return spots(random, shape, aspect, sizes=(0.2, 0.4))


def nuclei(random, shape, aspect):
    """Draw a layer of large, grainy bodies, as a DNA stain shows them."""
    z, y, x = np.ogrid[tuple(slice(length) for length in shape)]
    volume, taken = np.zeros(shape, np.float32), []
    radius = random.uniform(18, 30)
    for _ in range(int(shape[1] * shape[2] / (6 * radius**2)) + 1):
        centre = random.uniform(0, shape[1:])
        if any(np.hypot(*(centre - other)) < 2.2 * radius for other in taken):
            continue
        taken.append(centre)
        across = sum(
            (((places - c + length / 2) % length - length / 2) / random.uniform(0.8, 1.1)) ** 2
            for places, c, length in zip((y, x), centre, shape[1:], strict=True)
        )
        along = (z - shape[0] * random.uniform(0.45, 0.55)) / (shape[0] * random.uniform(0.2, 0.3))
        volume += (across / radius**2 + along**2 < 1) * np.float32(random.uniform(0.6, 1))
    grain = smooth_field(random, shape, np.array([1 / aspect, 1, 1]) * random.uniform(1.5, 3))
    return softened(volume * np.exp(0.4 * grain), 0.6)


def nucleus(random, shape, aspect):
    """Draw one bright, solid body with empty space round it, 40 pixels from the field's corner."""
    centres, radii = (shape[0] / 2, 40, 40), (0.25 * shape[0], *random.uniform(16, 24, 2))
    axes = zip(np.ogrid[tuple(map(slice, shape))], centres, radii, strict=True)
    inside = sum(((places - centre) / radius) ** 2 for places, centre, radius in axes) < 1
    return softened(inside * np.exp(0.25 * smooth_field(random, shape, (2 / aspect, 2, 2))), 0.6)


def speckled(random, shape, aspect):
    """Draw spots on smooth cell bodies, which hold several times their light."""
    points, bodies = spots(random, shape, aspect), softened(nuclei(random, shape, aspect), 3)
    return points + bodies * (random.uniform(2, 6) * points.sum() / bodies.sum())


def texture(random, shape, aspect):
    """Draw a dense, fine mesh, as crowded filaments or a reticulum look."""
    sizes = np.array([1 / aspect, 1, 1]) * random.uniform(2.0, 3.5)
    first, second, cover = (smooth_field(random, shape, sizes * k) for k in (1, 1, 5))
    return softened(np.exp(0.5 * cover - 4 * (first**2 + second**2)), 0.4)


SPECIMENS = {
    make.__name__: make
    for make in (blobs, sheets, threads, spots, points, speckled, nuclei, nucleus, texture)
}
