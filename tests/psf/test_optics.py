import warnings

import numpy as np
import psf as peer
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage, signal, special

from napari_restore import degrade
from napari_restore.psf import confocal, light_sheet, widefield

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled", "error::RuntimeWarning")
LOW = {"na": 0.2, "wavelength_nm": 500, "immersion_index": 1.0}
WATER = {"na": 1.2, "wavelength_nm": 500, "immersion_index": 1.33}
OIL = {"na": 1.4, "wavelength_nm": 500, "immersion_index": 1.515}


def relative(array):
    return np.asarray(array) / np.max(np.asarray(array))


def airy(na, wavelength, pixel, side, parts):
    """The Airy pattern, summed over parts x parts points of each pixel."""
    fine = ((np.arange(side * parts) + 0.5) / parts - side / 2) * pixel
    phase = 2 * np.pi * na / wavelength * np.hypot(fine[:, None], fine) + 1e-12
    return ((special.j1(phase) / phase) ** 2).reshape(side, parts, side, parts).sum(axis=(1, 3))


@pytest.mark.parametrize("pixel", [0.03, 0.11, 0.5, 1.3])
def test_the_focal_plane_is_the_airy_pattern_over_each_pixel(pixel):
    ours = widefield(**WATER, spacing=(pixel, pixel), shape=(15, 15))
    assert_allclose(relative(ours), relative(airy(1.2, 0.5, pixel, 15, 40)), atol=1e-3)


def test_the_axial_profile_is_a_squared_sinc():
    ours = widefield(**LOW, spacing=(0.5, 0.01, 0.01), shape=(201, 1, 1))
    defocus = np.arange(-100, 101) * 0.5
    expected = np.sinc(defocus * (1 - np.sqrt(1 - 0.2**2)) / 0.5) ** 2
    assert_allclose(relative(ours[:, 0, 0]), expected, atol=2e-3)


def test_index_mismatch_agrees_with_a_fourier_transformed_pupil():
    frequencies = np.fft.fftfreq(512, 0.04) * 0.5
    aperture = np.hypot(frequencies[:, None], frequencies)
    pupil = aperture < 1.2
    in_water, in_oil = (np.sqrt(index**2 - (aperture * pupil) ** 2) for index in (1.33, 1.515))

    def wave(stage):
        return pupil * np.exp(2j * np.pi / 0.5 * (8 * in_water - stage * in_oil))

    focus = max(np.arange(8.5, 11, 0.02), key=lambda stage: abs(wave(stage).sum()))
    ours = widefield(
        **{**OIL, "na": 1.2},
        spacing=(0.05, 0.04, 0.04),
        shape=(61, 41, 41),
        sample_index=1.33,
        depth_um=8,
    )
    planes = [np.abs(np.fft.ifft2(wave(focus + step))) ** 2 for step in np.linspace(-1.5, 1.5, 7)]
    expected = relative(np.array(planes)[:, :21, :21])
    assert_allclose(relative(ours)[::10, 20:, 20:], expected, atol=0.025)
    assert np.abs(expected - expected[::-1]).max() > 0.15


def test_rays_past_the_critical_angle_count_only_at_the_coverslip():
    grid = {"spacing": (0.04, 0.04), "shape": (21, 21), "sample_index": 1.2}
    touching = widefield(**OIL, **grid, depth_um=1e-6)
    assert_allclose(relative(touching), relative(airy(1.4, 0.5, 0.04, 21, 9)), atol=2e-3)
    assert widefield(**OIL, **grid, depth_um=1).widths[0] > 0.514 * 0.5 / 1.2


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_agrees_with_the_psf_library(kind):
    # That library is vectorial, so the two models meet only at a modest aperture.
    optics = {"na": 0.4, "wavelength_nm": 520, "immersion_index": 1.33}
    grid = {"spacing": (0.25, 0.04, 0.04), "shape": (127, 127, 127)}
    theirs = peer.PSF(
        peer.ISOTROPIC | (peer.EMISSION if kind == "widefield" else peer.CONFOCAL),
        shape=(64, 64),
        dims=(63 * 0.25, 63 * 0.04),
        ex_wavelen=488,
        em_wavelen=520,
        num_aperture=0.4,
        refr_index=1.33,
        pinhole_radius=0.61 * 0.52 / 0.4,
        underfilling=0.01,  # A laser beam that fills the pupil evenly.
        pinhole_shape="round",
    )
    if kind == "widefield":
        ours = widefield(**optics, **grid)
    else:
        ours = confocal(**optics, **grid, excitation_nm=488, pinhole_au=1)
    assert_allclose(relative(ours)[63:, 63, 63:], relative(theirs.data), atol=0.025)


@pytest.mark.parametrize("pinhole", [0, 0.5, 1, 3])
def test_confocal_is_excitation_times_emission_through_the_pinhole(pinhole):
    places = np.arange(-200, 201) * 0.01
    hole = np.hypot(places[:, None], places) <= pinhole * 0.61 * 0.5 / 1.2
    passed = signal.fftconvolve(airy(1.2, 0.5, 0.01, 401, 1), hole, "same")
    expected = (airy(1.2, 0.45, 0.01, 401, 1) * passed)[160:241, 160:241]
    ours = confocal(
        **WATER, spacing=(0.01, 0.01), shape=(81, 81), pinhole_au=pinhole, excitation_nm=450
    )
    assert_allclose(relative(ours), relative(expected), atol=5e-3)


def test_a_light_sheet_has_its_thickness():
    grid = {"spacing": (0.1, 0.3, 0.3)}
    for sheet in ({"thickness_um": 2}, {"sheet_na": 0.0915, "excitation_nm": 488}):
        light = light_sheet(**LOW, **grid, **sheet).array.sum(axis=(1, 2))
        depth = (np.arange(len(light)) - len(light) // 2) * 0.1
        assert_allclose(relative(light), 0.5 ** (depth**2), atol=5e-3)


@pytest.mark.parametrize("maker", [widefield, confocal, light_sheet])
def test_a_large_voxel_is_the_sum_of_its_parts(maker):
    coarse = maker(**WATER, spacing=(0.5, 0.5, 0.4), shape=(7, 9, 11))
    fine = maker(**WATER, spacing=(0.1, 0.1, 0.08), shape=(35, 45, 55)).array
    assert_allclose(
        coarse, fine.reshape(7, 5, 9, 5, 11, 5).sum(axis=(1, 3, 5)), rtol=2e-3, atol=1e-7
    )


@pytest.mark.parametrize(("optics", "spacing"), [(WATER, (0.5,) * 3), (OIL, (0.2, 0.065, 0.065))])
def test_the_default_widefield_shape_holds_the_cone(optics, spacing):
    psf = widefield(**optics, spacing=spacing)
    light = psf.array.sum(axis=(1, 2))
    assert light.min() > 0.9 * light.max()
    assert 41 <= psf.shape[0] <= 65
    assert psf.shape[1] <= 257


@pytest.mark.parametrize("maker", [confocal, light_sheet])
def test_the_default_shape_of_a_sectioning_microscope_holds_its_light(maker):
    small = maker(**WATER, spacing=(0.3, 0.1, 0.1)).array
    large = maker(**WATER, spacing=(0.3, 0.1, 0.1), shape=[3 * n for n in small.shape]).array
    assert large.max() / small.max() > 0.95


@given(
    st.sampled_from([widefield, confocal, light_sheet]),
    st.tuples(st.integers(1, 12), st.integers(1, 12), st.integers(1, 12)),
    st.floats(0.04, 0.5),
    st.floats(0, 30),
    st.floats(1.33, 1.6),
)
@example(widefield, (6, 1, 1), 0.1, 26.8768, 1.33)
def test_the_brightest_voxel_is_the_origin(maker, shape, pixel, depth, index):
    spacing = (0.3, pixel, pixel)
    psf = maker(**OIL, spacing=spacing, shape=shape, sample_index=index, depth_um=depth)
    assert (psf.shape, psf.spacing, psf.centre, psf.pedestal) == (shape, spacing, False, False)
    assert psf.array.sum() == pytest.approx(1)
    assert psf.array.min() >= 0
    assert ndimage.maximum_position(psf.array) == tuple(length // 2 for length in shape)


def test_warns_only_beyond_nyquist():
    # The limits are 0.5 / (4 * 1.4) = 0.089 across, and 0.267 along the axis.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        widefield(**OIL, spacing=(0.26, 0.088, 0.088), shape=(3, 3, 3))
    for spacing, axes in [((0.3, 0.08, 0.08), "in Z"), ((0.2, 0.1, 0.1), "in X and Y")]:
        with pytest.warns(UserWarning, match=axes) as caught:
            widefield(**OIL, spacing=spacing, shape=(3, 3, 3))
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("maker", "options", "cause"),
    [
        (widefield, {"na": 1.4}, "below immersion_index"),
        (widefield, {"wavelength_nm": 0.52}, "wavelength_nm"),
        (widefield, {"spacing": 0.1}, "spacing"),
        (widefield, {"spacing": (200, 65, 65)}, "micrometres"),
        (confocal, {"spacing": (200, 65, 65)}, "micrometres"),
        (widefield, {"spacing": (2e-7, 6e-8, 6e-8)}, "micrometres"),
        (widefield, {"shape": (5, 5)}, "shape"),
        (widefield, {"depth_um": -1}, "depth_um"),
        (confocal, {"pinhole_au": 50}, "pinhole_au"),
        (light_sheet, {"sheet_na": 0.1, "thickness_um": 2}, "only one"),
    ],
)
def test_refuses_by_name(maker, options, cause):
    with pytest.raises(ValueError, match=cause):
        maker(**{**WATER, "spacing": (0.2, 0.1, 0.1), **options})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("make", [widefield, confocal])
def test_a_stack_recorded_towards_the_coverslip_has_the_mirrored_blur(make):
    lens = {"na": 1.3, "wavelength_nm": 520, "immersion_index": 1.515, "sample_index": 1.33}
    lens |= {"spacing": (0.2, 0.1, 0.1), "shape": (15, 15, 15), "coma": (0.3, 0)}
    points = np.pad(np.eye(6)[:, :, None], [(0, 0), (5, 5), (7, 7)])
    for away, towards in ((4, 9), {"depth_um": (9, 4)}), (6, {"depth_um": 6}):
        upright = degrade(points, make(**lens, depth_um=away))
        said = towards | {"towards_coverslip": away == 6}
        mirrored = degrade(points[::-1], make(**lens, **said))[::-1]
        np.testing.assert_allclose(mirrored, upright, atol=1e-3 * upright.max())
        assert not np.allclose(degrade(points[::-1], make(**lens, depth_um=away))[::-1], upright)
