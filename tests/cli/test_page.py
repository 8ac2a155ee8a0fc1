"""What a batch leaves for people to read: a page, and a methods paragraph for each output."""

import base64
from html.parser import HTMLParser
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from napari_restore import io
from napari_restore.batch import page as batch_page
from napari_restore.batch import pictures

QUICK = "--strength 0.1 --max-iterations 2"
MARKUP = '<script>"x"</script><!-- end -->'


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        if tag == "img":
            content = base64.b64decode(dict(attributes)["src"].partition(",")[2])
            self.images.append(np.asarray(Image.open(BytesIO(content))))

    def handle_data(self, data):
        self.text += data


def test_the_page_shows_each_file_and_keeps_text_as_text(cli, save):
    save("in/a&amp;.tif", (2, 3, 24, 26), "CZYX", channels=(io.Channel(MARKUP), io.Channel("b")))
    Path("in/broken.tif").write_bytes(b"II")
    cli(f"run in -o out {QUICK}", 1)
    page = Parsed("out/report.html")
    assert [image.shape for image in page.images] == [(24, 26), (3, 26)] * 4
    assert all(top[6:15, 8:18].mean() > 150 > 50 > top[18:].mean() for top in page.images[::2])
    assert "script" not in page.tags
    methods = Path("out/a&amp;_restored.methods.txt").read_text(encoding="utf-8").strip()
    for words in (MARKUP, "a&amp;.tif", "Only noise is removed", "broken.tif", methods):
        assert words in page.text

    Path("in/broken.tif").unlink()
    save("in/b.tif")
    cli(f"run in -o out {QUICK} --resume")
    cli(f"run in/b.tif -o out {QUICK} --overwrite")
    page = Parsed("out/report.html")
    assert (len(page.images), page.tags.count("section")) == (10, 2)


def test_the_users_own_files_are_left_alone(cli, save):
    save("a.tif")
    own = [Path("report.html"), Path("a_restored.methods.txt")]
    for path in own:
        path.write_text("mine")
    assert "methods.txt was not written" in cli(f"run a.tif -o . {QUICK}")
    assert [path.read_text() for path in own] == ["mine"] * 2
    assert len(Parsed("report_2.html").images) == 2


@pytest.mark.parametrize("axes", ["TCZYX", "XZTYC"])
def test_projections_made_in_boxes_are_those_of_the_whole(monkeypatch, axes):
    monkeypatch.setattr(pictures, "_BOX", (2, 7, 5))
    monkeypatch.setattr(pictures, "_MOST_PIXELS", 6)
    image = np.random.default_rng(0).random((2, 2, 5, 12, 18))
    series = io.Series(image.transpose(["TCZYX".index(axis) for axis in axes]), axes)
    top, side = pictures.projections(series, 1)
    shrunk = image[0, 1].reshape(5, 6, 2, 6, 3).max((2, 4))
    np.testing.assert_array_equal(top, shrunk.max(0))
    np.testing.assert_array_equal(side, shrunk.max(1))


@pytest.mark.parametrize("stop", ["restored", "described"])
def test_a_file_is_reported_though_its_run_was_stopped_just_after_it(cli, save, monkeypatch, stop):
    def interrupt(*given):
        raise KeyboardInterrupt

    save("a.tif")
    with monkeypatch.context() as patch:
        patch.setattr(f"napari_restore.batch.page.{stop}", interrupt)
        cli(f"run a.tif -o out {QUICK}", 130)
    assert "1 done already" in cli(f"run a.tif -o out {QUICK} --resume")
    page = Parsed("out/report.html")
    assert (len(page.images), page.tags.count("section")) == (2, 1)
    assert "Only noise is removed" in page.text
    assert Path("out/a_restored.methods.txt").read_text(encoding="utf-8").strip() in page.text


def test_overwriting_a_batch_does_not_rewrite_the_page_for_each_file(cli, save, monkeypatch):
    for name in "abcd":
        save(f"in/{name}.tif")
    cli(f"run in -o out {QUICK}")
    written, write = [], batch_page.write_atomically
    monkeypatch.setattr(
        batch_page, "write_atomically", lambda *given: written.append(given) or write(*given)
    )
    cli("run in -o out --strength 0.25 --max-iterations 2 --overwrite")
    page = Parsed("out/report.html")
    assert (len(written), len(page.images), page.text.count("Strength 0.25")) == (2, 8, 4)
    assert "Strength 0.1," not in page.text


@pytest.mark.parametrize("kind", ["ome-tiff", "ome-zarr"])
def test_nothing_that_is_written_names_the_users_folders(cli, save, tmp_path, kind):
    folder = "secret study/secret day"
    save(f"{folder}/a.tif", name=r"C:\Users\secret\a.czi")
    save(f"{folder}/b.tif", name="Project/Series 1")
    Path(folder, "broken.tif").write_bytes(b"II")
    for number, given in enumerate([folder, tmp_path / folder]):
        cli(["run", given, "-o", f"out{number}", "--format", kind, *QUICK.split()], 1)
        for path in filter(Path.is_file, Path(f"out{number}").rglob("*")):
            assert b"secret" not in path.read_bytes()
            assert tmp_path.name.encode() not in path.read_bytes()
        assert "broken.tif" in Parsed(f"out{number}/report.html").text
    names = [io.read(path)[0].name for path in sorted(Path("out0").glob("*.ome.*[fr]"))]
    assert names == ["a.czi", "Project/Series 1"]


def test_a_files_own_notes_are_told_first_and_kept(cli, save):
    for name in "ab":
        save(f"in/{name}.tif", intensity_scale=4.0)
    note = "The stored values are 4 times the intensities."
    printed = cli(f"run in -o out {QUICK}")
    assert printed.index(f"note: a.tif: {note}") < printed.index("restoring")
    assert f"note: b.tif: {note}" in printed
    assert Parsed("out/report.html").text.count(note) == 2
    assert f"when restored: {note}" in cli("info out/a_restored.ome.tif")


def test_an_output_records_its_units(cli, save):
    channels = io.Channel("a", "widefield", 520), io.Channel("b", "confocal", 520)
    sizes = {"Z": 0.3, "Y": 0.1, "X": 0.1}
    save("a.tif", (2, 5, 24, 26), "CZYX", voxel_size=sizes, channels=channels, na=1.3)
    cli(f"run a.tif -o b.zarr {QUICK}")
    assert " counts per µm of depth, counts\n" in cli("info b.zarr")


def test_all_files_share_one_contrast_even_across_runs(cli, save):
    pixels = save("in/dim.tif")
    cli(f"run in -o out {QUICK}")
    assert Parsed("out/report.html").images[0].max() > 240
    io.write("in/bright.tif", io.Series(4 * pixels, "YX"))
    cli(f"run in -o out {QUICK} --resume")
    page = Parsed("out/report.html")
    # The square is at 200 in one and 800 in the other, over a darkest value of about 10.
    dim, _, bright, _ = (image[8:13, 10:16].mean() for image in page.images)
    assert dim / bright == pytest.approx(0.24, abs=0.02)
    assert page.images[1].max() < 0.3 * page.images[3].max()
    assert "dim.tif: Only noise is removed" in page.text
