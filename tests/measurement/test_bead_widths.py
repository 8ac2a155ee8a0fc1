"""Each bead's widths are listed, and widths that are in doubt get a note."""

import numpy as np
import pytest

import napari_restore as nr
from napari_restore.messages import listening

THEORY = nr.PSF(nr.psf.gaussian(21, 2), 0.05)


@pytest.mark.parametrize(
    ("sigmas", "codes"),
    [
        ((2, 2), []),
        ((2.4, 1.7), ["beads_asymmetric"]),
        ((3, 3), ["beads_unlike_theory"] * 2),
    ],
)
def test_widths_beside_the_theory(sigmas, codes):
    y, x = np.indices((100, 100))
    centres = [(25.3, 24.6), (24.5, 75), (75, 50.2)]
    light = sum(
        np.exp(-(((y - a) / sigmas[0]) ** 2 + ((x - b) / sigmas[1]) ** 2) / 2) for a, b in centres
    )
    notes = []
    with listening(notes.append):
        psf = nr.psf.from_beads(
            np.random.default_rng(0).poisson(5000 * light + 20), 0.05, theory=THEORY
        )
    np.testing.assert_allclose(psf.bead_widths, [0.05 * 2.355 * np.array(sigmas)] * 3, rtol=0.04)
    assert [note.code for note in notes] == codes
