import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_restore as nr

NOISES = ["poisson", "gaussian", "impulse", "speckle"]
PRIORS = ["auto", "tv", "hessian", "hybrid", "tgv", "tvq"]


@pytest.mark.parametrize(
    "convert",
    [
        *(
            lambda a, name=name: a.astype(name)
            for name in ("u1", "u2", "i2", ">u2", ">f4", "i8", "f2")
        ),
        np.asfortranarray,
        lambda a: np.repeat(a, 2, 1)[:, ::2],
        lambda a: a[::-1].copy()[::-1],
        np.ma.masked_array,
    ],
)
def test_storage_does_not_change_the_result(counts, psf, quick, convert):
    image = convert(counts(20, 21))
    before = image.copy()
    result = nr.restore(image, psf, **quick).image
    assert (type(result), result.dtype) == (np.ndarray, np.float32)
    np.testing.assert_array_equal(result, nr.restore(counts(20, 21), psf, **quick).image)
    np.testing.assert_array_equal(image, before)


def test_float64_stays_float64(counts, psf, quick):
    result = nr.restore(counts(12, 13).astype(float), psf, **quick).image
    assert result.dtype == np.float64
    np.testing.assert_allclose(result, nr.restore(counts(12, 13), psf, **quick).image, 1e-3)


def test_a_result_may_exceed_the_range_of_the_inputs_type(psf):
    truth = np.pad(np.full((2, 2), 150_000.0), 9, constant_values=500)
    image = nr.degrade(truth, psf).round()
    assert image.max() < 65535
    settings = {"noise": nr.Poisson(1, 0, 0), "prior": "tv", "strength": 1e-4}
    result = nr.restore(image.astype(np.uint16), psf, **settings)
    assert result.image.max() == pytest.approx(150_000, rel=0.2)


@pytest.mark.parametrize("name", NOISES)
@given(power=st.sampled_from([-11, -3, 2, 7]), prior=st.sampled_from(PRIORS))
def test_scaling_the_image_and_its_noise_scales_the_result(counts, psf, quick, name, power, prior):
    def restored(factor):
        noise = {
            "poisson": nr.Poisson(factor, 2 * factor, factor, factor),
            "gaussian": nr.Gaussian(3 * factor),
        }.get(name, name)
        blur = None if name == "speckle" else psf
        return nr.restore(factor * (counts(12, 13) + 2), blur, noise=noise, prior=prior, **quick)

    factor = 10.0**power
    np.testing.assert_allclose(restored(factor).image / factor, restored(1).image, atol=0.2)


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
@pytest.mark.parametrize("factor", [2.0**-36, 2.0**24])
def test_the_automatic_choices_follow_the_scale(counts, psf, noise, factor):
    expected = nr.restore(counts(32, 32), psf, noise=noise).image
    result = nr.restore(factor * counts(32, 32), psf, noise=noise).image
    np.testing.assert_allclose(result / factor, expected, atol=0.5)


@pytest.mark.parametrize("noise", [nr.Poisson(1, 0, 3), "poisson"])
def test_negative_values_are_read_noise_under_poisson_noise(psf, noise):
    truth = np.pad(np.full((16, 16), 40.0), 12, constant_values=0.5)
    image = nr.degrade(truth, psf, noise=nr.Poisson(read_noise=3), seed=0)
    assert (image < 0).mean() > 0.2
    result = nr.restore(image, psf, noise=noise, strength=0.1, prior="tv").image
    assert result.mean() == pytest.approx(truth.mean(), rel=0.1)
    assert np.std(result - truth) < 0.6 * np.std(image - truth)


def test_gaussian_noise_keeps_valid_negatives(counts, psf, quick):
    settings = {"noise": nr.Gaussian(3), "prior": "hybrid", **quick}
    result = nr.restore(counts(12, 13) - 500, psf, **settings).image
    np.testing.assert_allclose(
        result + 500, nr.restore(counts(12, 13), psf, **settings).image, atol=0.05
    )


@pytest.mark.parametrize("noise", NOISES)
def test_voxels_that_are_not_finite_are_masked_and_counted(counts, quick, noise):
    image = counts(20, 21) + 1
    image[3, 4:7] = np.nan, np.inf, -np.inf
    with pytest.warns(UserWarning, match="3 voxels are NaN or infinite") as caught:
        result = nr.restore(image, noise=noise, **quick)
    assert caught[0].filename == __file__
    assert str(caught[0].message) in result.warnings
    mask = ~np.isfinite(image)
    masked = nr.restore(np.where(mask, 1e6, image), noise=noise, mask=mask, **quick)
    np.testing.assert_array_equal(result.image, masked.image)
    assert np.isfinite(result.image).all()


def test_a_masked_arrays_own_mask_joins_the_one_given(counts, psf, quick):
    image, (first, second) = counts(12, 13), np.random.default_rng(0).random((2, 12, 13)) < 0.2
    result = nr.restore(np.ma.masked_array(image, first), psf, mask=second, **quick).image
    np.testing.assert_array_equal(
        result, nr.restore(image, psf, mask=first | second, **quick).image
    )


@pytest.mark.parametrize("saturation", ["auto", 255])
def test_saturated_voxels_are_not_trusted(psf, saturation):
    squares = ((np.indices((40, 40)) - 20) ** 2).sum(axis=0)
    truth = 20 + 350 * np.exp(-squares / 50)
    image = np.minimum(nr.degrade(truth, psf, noise="poisson", seed=0), 255).astype(np.uint8)
    settings = {"noise": nr.Poisson(1, 0, 0), "strength": 0.02}
    with pytest.warns(UserWarning, match=f"^{(image == 255).sum()} saturated"):
        result = nr.restore(image, psf, saturation=saturation, **settings).image
    trusting = nr.restore(image, psf, saturation=None, **settings).image
    assert result[20, 20] > 300 > 270 > trusting[20, 20]


def test_overlapping_tiles_count_each_saturated_voxel_once(counts, psf, quick):
    image, iterations = counts(120, 120), []
    with pytest.warns(UserWarning, match=f"^{(image >= 90).sum()} saturated"):
        nr.restore(
            image,
            psf,
            saturation=90,
            memory="600kB",
            callback=lambda progress: iterations.append(progress.iteration),
            **quick,
        )
    assert iterations.count(1) > 1


@pytest.mark.parametrize("boundary", ["open", "periodic", "reflect"])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("level", [0, 7.25])
def test_a_constant_stays_that_constant(psf, noise, boundary, level):
    blur = None if noise == "speckle" else psf
    result = nr.restore(np.full((9, 10), level), blur, noise=noise, boundary=boundary)
    np.testing.assert_allclose(result.image, level, 1e-6)


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_bounds_hold_for_a_constant_too(noise):
    result = nr.restore(np.full((5, 6), -5.0), noise=noise, bounds=(0, 1), strength=1)
    np.testing.assert_array_equal(result.image, 0)


@pytest.mark.parametrize("prior", ["auto", nr.TV(coupled=True)])
def test_an_empty_channel_stays_empty(counts, psf, prior):
    image = np.stack([counts(24, 24), np.zeros((24, 24), np.float32)])
    image[0, :, :6] = 0
    result = nr.restore(image, psf, axes="CYX", prior=prior).image
    assert np.isfinite(result).all()
    np.testing.assert_allclose(result[1], 0, atol=1e-3)


def test_a_frame_of_which_nothing_is_known_is_left_empty_with_a_warning(counts, psf, quick):
    mask = np.reshape([False, True], (2, 1, 1))
    with pytest.warns(UserWarning, match="Nothing is trusted in 1 "):
        result = nr.restore(counts(2, 12, 13), psf, axes="TYX", mask=mask, **quick)
    assert result.image[0].all()
    assert not result.image[1].any()


def test_a_result_is_within_its_bounds(counts, psf, quick):
    result = nr.restore(counts(12, 13), psf, bounds=(20.3, 40.1), **quick).image
    assert (result.min(), result.max()) == (np.float32(20.3), np.float32(40.1))
    floored = nr.restore(counts(12, 13), psf, noise=nr.Poisson(1, 4, 0, 7), **quick).image
    assert floored.min() >= 11


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.ones((5, 5)), {"mask": np.ones((5, 5), bool)}, "Every voxel is masked"),
        (np.full((5, 5), np.nan), {}, "Every voxel is NaN"),
        (np.eye(5), {"saturation": 0}, "saturation"),
        (np.ones((0, 5)), {}, "empty"),
        (np.ones((5, 5), complex), {}, "complex"),
        (np.full((5, 5), "a"), {}, "text"),
        ([[1, 2], [3]], {}, "not an array"),
        (None, {}, "real numbers"),
        (np.ones(5), {}, "at least 2 dimensions"),
        (-np.eye(5), {"noise": "speckle"}, "negative"),
        (np.eye(5), {"noise": "speckle", "bounds": (-2, -1)}, "positive"),
        (np.broadcast_to(np.uint8(0), (2**20, 2**21)), {}, "Pass a Dask array"),
        (np.ones((1,) * 9), {}, "limit"),
        (np.broadcast_to(np.uint8(0), (2**22, 2**22)), {}, "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_values_that_cannot_be_restored_are_refused_by_name(image, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        nr.restore(image, **options)
