"""What can be compared between a bright and a dim condition that share one recipe.

python -m benchmarks.conditions

Each figure is the dim condition's over the bright one's, allowing for the true ratio of light.
"""

import warnings

import numpy as np
from scipy import ndimage

import napari_restore as nr

from .quality import tabulate

PSF, STEP, SIDE = nr.psf.gaussian(11, 1.5), 20, 200


def figures(image, light):
    """Return the objects' mean light and peak over `light`, and their width, above the gaps."""
    cells = image.reshape(SIDE // STEP, STEP, -1, STEP).mean(axis=(0, 2))
    cells = cells - np.mean([cells[0], cells[:, 0]])
    return np.array([cells.sum() / light, cells.max() / light, np.sqrt(cells.sum() / cells.max())])


def measure(size, share, seed):
    points = np.zeros((SIDE, SIDE))
    points[STEP // 2 :: STEP, STEP // 2 :: STEP] = 1
    # The true blur is a tenth wider than the PSF that is given.
    blurred, random = (
        ndimage.gaussian_filter(points, np.hypot(size, 1.65)),
        np.random.default_rng(seed),
    )
    bright, dim = (2.0 * random.poisson(n * blurred + 10) + 100 for n in (3000, 3000 * share))
    recipe = nr.estimate(bright, PSF)
    return figures(recipe.apply(dim).image, share) / figures(recipe.apply(bright).image, 1)


def main():
    warnings.simplefilter("ignore", UserWarning)
    rows = {
        f"objects of sigma {size}, at {share:.0%} of the light": np.median(
            [measure(size, share, seed) for seed in range(3)], axis=0
        )
        for size in (0.5, 2)
        for share in (0.3, 0.1)
    }
    columns = ("light", "peak", "width")
    tabulate("dim over bright", ((k, dict(zip(columns, v, strict=True))) for k, v in rows.items()))


if __name__ == "__main__":
    main()
