import numpy as np

import napari_restore as nr
from napari_restore import io


def test_a_calibration_is_used_and_stored(cli, save, load, tmp_path):
    random = np.random.default_rng(0)
    darks = random.normal(10, 2, (30, 28, 30)).astype("f4")
    for name, frames in (
        ("dark.tif", darks),
        ("flat.tif", darks + random.poisson(300, darks.shape)),
    ):
        io.write(tmp_path / name, io.Series(frames.astype("f4"), "TYX"))
    pixels = save("a.tif")
    assert "gain not measured" in cli("calibrate dark.tif -o whole.json")
    assert "exists" in cli("calibrate dark.tif -o whole.json", 2)
    assert "does not fit" in cli("run a.tif -o b.tif --camera whole.json", 1)
    cli("calibrate dark.tif --flats flat.tif --region 1 2 24 26 -o camera.json")
    camera = nr.Camera.load("camera.json")
    np.testing.assert_allclose(camera.offset, darks.mean(axis=0)[1:25, 2:28], rtol=1e-5)
    assert "its own gain" in cli("run a.tif -o b.tif --camera camera.json --gain 2", 2)
    cli("run a.tif -o b.tif --camera camera.json --strength 0.1")
    image, recipe = load("b.tif")
    assert recipe.camera == camera
    np.testing.assert_allclose(image, nr.restore(pixels, camera=camera, strength=0.1).image, 1e-5)
    cli("run a.tif -o c.tif --recipe b.tif")
    np.testing.assert_array_equal(load("c.tif")[0], image)
