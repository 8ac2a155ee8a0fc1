import dataclasses

import numpy as np
import pytest
import tifffile

from napari_restore import io, psf
from napari_restore.messages import listening

SERIES = io.Series(
    np.zeros((4, 2, 8, 8)),
    "ZCYX",
    {"Z": 0.2, "Y": 0.06, "X": 0.05},
    channels=(io.Channel("a", "confocal", 460, 405, 1.2), io.Channel("b", "widefield", 600)),
    na=1.0,
    immersion_index=1.33,
)
LENS = {"na": 1.0, "immersion_index": 1.33, "spacing": (0.2, 0.06, 0.05)}


def test_each_channel_gets_its_own_model():
    assert io.psfs_from_optics(SERIES) == [
        psf.confocal(**LENS, wavelength_nm=460, excitation_nm=405, pinhole_au=1.2),
        psf.widefield(**LENS, wavelength_nm=600),
    ]


@pytest.mark.filterwarnings("ignore:The image is undersampled")
@pytest.mark.parametrize(
    ("mode", "make", "extra"),
    [
        ("SpinningDiskConfocal", psf.spinning_disk, {"pinhole_spacing": 7}),
        ("MultiPhotonMicroscopy", psf.two_photon, {}),
        ("STED", psf.sted, {"saturation_factor": 4, "depletion_nm": 592}),
        ("SPIM", psf.light_sheet, {"thickness_um": 2}),
    ],
)
def test_the_kind_is_taken_from_the_file(tmp_path, mode, make, extra):
    path = tmp_path / "a.ome.tif"
    channel = {"AcquisitionMode": mode, "EmissionWavelength": 520, "ExcitationWavelength": 488}
    # That is the dye's line, and no two-photon laser's.
    light = {"wavelength_nm": 520, "excitation_nm": None if make is psf.two_photon else 488}
    sizes = {"PhysicalSizeZ": 0.2, "PhysicalSizeY": 0.06, "PhysicalSizeX": 0.05}
    metadata = {"axes": "ZYX", "Channel": channel, **sizes}
    tifffile.imwrite(path, np.zeros((6, 8, 8), "u1"), metadata=metadata)
    series = dataclasses.replace(io.read(path)[0], na=1.0, immersion_index=1.33)
    with listening(lambda note: None):
        (kernel,) = io.psfs_from_optics(series, shape=(5, 9, 9), depth_um=(1, 2), **extra)
    assert kernel == make(**LENS, **light, shape=(5, 9, 9), depth_um=(1, 2), **extra)


def test_an_argument_of_another_kind_is_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="depletion_nm is not used"):
        io.psfs_from_optics(SERIES, depletion_nm=775)


def test_kernels_follow_the_axes_of_the_image():
    series = dataclasses.replace(SERIES, data=np.zeros((8, 2, 1, 8)), axes="XCZY")
    plane = psf.widefield(**{**LENS, "spacing": (0.06, 0.05)}, wavelength_nm=600)
    kernel = io.psfs_from_optics(series)[1]
    assert (kernel.spacing[::2], kernel.optics) == ((0.05, 0.06), plane.optics)
    np.testing.assert_array_equal(np.asarray(kernel)[:, 0], np.asarray(plane).T)


def test_assumptions_are_stated():
    channels = (io.Channel(emission_nm=500, pinhole_um=30), io.Channel("transmitted"))
    series = dataclasses.replace(SERIES, channels=channels, immersion_index=1.0)
    with pytest.warns(UserWarning, match="assumed|No blur|undersampled") as caught:
        _, unblurred = io.psfs_from_optics(series)
    notes = [each.message.args[0] for each in caught]
    assert [(n.code, n.channel, n.values) for n in notes if n.code != "undersampled"] == [
        ("assumed_immersion", None, {"index": 1.333}),
        ("assumed_modality", 0, {"kind": "confocal"}),
        ("assumed_pinhole", 0, {}),
        ("no_blur", 1, {"reason": "has no wavelength"}),
    ]
    assert unblurred.shape == (1, 1, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"na": None}, "numerical aperture"),
        ({"channels": ()}, "wavelength"),
        ({"voxel_size": {"Y": 0.1, "X": 0.1}}, "voxel size"),
        ({"channels": (io.Channel(modality="PALM", emission_nm=600),) * 2}, "PALM"),
    ],
)
def test_what_is_missing_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        io.psfs_from_optics(dataclasses.replace(SERIES, **change))
