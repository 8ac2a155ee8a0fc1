import dask.array
import numpy as np
import pytest
from napari.layers import Image, Layer
from skimage import data, metrics

import napari_restore as nr
from napari_restore import layers
from napari_restore.layers import _compare


def test_degrade_equals_the_array_function():
    clean, psf = data.camera()[::16, ::16], nr.psf.box(3)
    settings = {"noise": nr.Gaussian(4), "seed": 3, "boundary": "periodic"}
    result = Layer.create(*layers.degrade(Image(clean, scale=(2, 2)), psf, **settings)[0])
    np.testing.assert_array_equal(result.data, nr.degrade(clean, psf, **settings))
    assert tuple(result.scale) == (2, 2)
    np.testing.assert_array_equal(layers.degrade(Image(clean))[0][0], clean)


@pytest.mark.parametrize("rgb", [False, True])
def test_detected_and_painted_labels_are_the_mask(rgb):
    clean = (data.astronaut() if rgb else data.camera())[::16, ::16].clip(10, 240)
    axes = "YXS" if rgb else "YX"
    noisy = nr.degrade(clean, noise=nr.Impulse(density=0.4), axes=axes, seed=0)
    image = Image(noisy, rgb=rgb, translate=(3, 4))
    labels = Layer.create(*layers.detect_impulses(image)[0])
    assert labels.data.shape == (32, 32)
    assert tuple(labels.translate) == (3, 4)
    labels.data[5:8] = 1
    corrupted = noisy != clean
    corrupted[5:8] = True
    settings = {"strength": 0.3, "max_iterations": 4}
    expected = nr.restore(
        noisy, noise=nr.Impulse(detect=False), prior="tv", mask=corrupted, axes=axes, **settings
    )
    [(values, *_)] = layers.restore_partial(image, mask=labels, **settings)
    np.testing.assert_array_equal(values, expected.image)


@pytest.mark.parametrize(
    ("shape", "rgb", "wrap"),
    [
        ((30, 31), False, np.asarray),
        ((20, 21, 3), True, np.asarray),
        ((30, 9, 10), False, dask.array.from_array),
    ],
)
def test_compare_agrees_with_scikit_image(shape, rgb, wrap, monkeypatch):
    monkeypatch.setattr(_compare, "_VOXELS_AT_ONCE", 100)
    random = np.random.default_rng(0)
    truth = random.integers(20, 200, shape).astype(np.uint8)
    noisy = truth + random.normal(0, 20, shape)
    [(_, attributes, _)] = layers.compare(Image(wrap(noisy), rgb=rgb), Image(wrap(truth), rgb=rgb))
    scores, true = attributes["metadata"], truth.astype(float)
    assert scores["psnr"] == pytest.approx(
        metrics.peak_signal_noise_ratio(true, noisy, data_range=255)
    )
    assert scores["snr"] == pytest.approx(10 * np.log10(true.var() / np.mean((true - noisy) ** 2)))
    assert scores["ssim"] == pytest.approx(
        metrics.structural_similarity(true, noisy, data_range=255, channel_axis=-1 if rgb else None)
    )


def test_compare_with_itself_and_with_another_shape():
    image = Image(data.camera()[::16, ::16])
    [(difference, attributes, _)] = layers.compare(image, image)
    assert not difference.any()
    assert (attributes["metadata"]["psnr"], attributes["metadata"]["ssim"]) == (np.inf, 1)
    with pytest.raises(ValueError, match="shape"):
        layers.compare(image, Image(np.ones((9, 9))))
