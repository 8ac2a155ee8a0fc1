"""Impulse noise is not taken for Gaussian, nor the other way round."""

import numpy as np
import pytest
from napari.layers import Image

import napari_restore as nr
from napari_restore import layers

Y, X = np.mgrid[:96, :96]
# A ramp, a disc and lines one pixel wide.
SCENE = np.where(X % 24 == 0, 255, 30 + X + 90 * (np.hypot(Y - 48, X - 40) < 25)).astype("uint8")


def noisy(noise):
    return Image(nr.degrade(SCENE, noise=noise, seed=0))


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        *((nr.Impulse("salt-and-pepper", share), True) for share in (0.01, 0.3, 0.9)),
        *((nr.Impulse("random-valued", share), True) for share in (0.05, 0.5)),
        *((nr.Gaussian(sigma), False) for sigma in (1, 20, 80)),
        *((nr.Poisson(gain, 0, 0, 0), False) for gain in (1, 50, 500)),
        (None, False),
    ],
)
def test_impulses_are_told_from_other_noise(noise, expected):
    assert layers.shows_impulses(layers.Stack.of(noisy(noise))) is expected


@pytest.mark.parametrize("name", ["tv", "hybrid", "tvq", "tgv"])
def test_the_papers_functions_take_the_noise_that_they_see(name):
    restore, quick = getattr(layers, f"restore_{name}"), {"strength": 0.5, "max_iterations": 2}
    for noise in (nr.Impulse(density=0.3), nr.Gaussian(10)):
        [(_, attributes, _)] = restore(noisy(noise), **quick)
        assert attributes["metadata"]["recipe"].noise.name == noise.name


def test_gaussian_noise_that_was_asked_for_is_used_and_questioned():
    with pytest.warns(UserWarning, match="shows impulse noise"):
        [(_, attributes, _)] = layers.restore_tv(
            noisy(nr.Impulse(density=0.3)), noise="gaussian", strength=0.5, max_iterations=2
        )
    assert attributes["metadata"]["recipe"].noise.name == "gaussian"
