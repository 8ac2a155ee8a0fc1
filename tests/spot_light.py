"""Measure the light of simulated spots, recorded with a gain of 2."""

from scipy import ndimage


def kept(image, spots):
    """Return the spots' light above the space between them, over the truth."""
    near = ndimage.maximum_filter(spots, 9) > 0
    far = ~near & (ndimage.maximum_filter(spots, 15) > 0)
    return (image[near] - image[far].mean()).sum() / (2 * spots.sum())
