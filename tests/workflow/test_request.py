import numpy as np
import pytest

import napari_restore as nr
from napari_restore import io
from napari_restore.workflow.optics import compute_psfs
from napari_restore.workflow.request import Request

SIZES = {"Z": 0.15, "Y": 0.04, "X": 0.04}
SERIES = io.Series(np.random.default_rng(0).poisson(40, (8, 24, 24)), "ZYX", SIZES)
OPTICS = {"modality": "confocal", "na": 1.0, "immersion_index": 1.33}
OPTICS |= {"wavelength_nm": 520, "pinhole_au": 1}


@pytest.mark.parametrize(
    ("refine", "noise", "fits"), [(True, "poisson", 1), (False, "poisson", 0), (True, "impulse", 0)]
)
def test_the_fit_can_be_cancelled_or_turned_off(refine, noise, fits):
    stages = []

    def cancel_the_fit(progress):
        stages.append(progress.stage)
        return progress.stage == "fitting the PSF"

    psf = (
        Request(nr.Recipe(noise=noise), optics=OPTICS, refine=refine)
        .recipe_for(SERIES, cancel_the_fit)
        .psf
    )
    assert stages.count("fitting the PSF") == fits
    assert [psf] == compute_psfs(SERIES, OPTICS)


def test_the_depth_is_one_value_or_two():
    for given, expected in ([3], 3), ([3, 1], (3, 1)):
        assert compute_psfs(SERIES, OPTICS | {"depth_um": given})[0].optics.depth_um == expected
    with pytest.raises(ValueError, match="3 values"):
        compute_psfs(SERIES, OPTICS | {"depth_um": [1, 2, 3]})
