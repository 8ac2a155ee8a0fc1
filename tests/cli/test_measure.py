"""The commands that measure a result."""

import csv
from pathlib import Path

import numpy as np

from napari_restore import io


def test_a_table_and_the_resolution_come_from_the_files(cli, save):
    channels = (io.Channel("=GFP"), io.Channel("RFP"))
    save("a.tif", (2, 24, 26), "CYX", channels=channels)
    labels = np.zeros((24, 26), "uint8")
    labels[6:15, 8:18] = 5
    io.write("labels.tif", io.Series(labels, "YX"))
    cli("psf --kernel gaussian --size 5 --sigma 1 -o psf.tif")
    cli("run a.tif -o b.tif --psf psf.tif --strength 0.02 --gain 1 --offset 0 --dtype uint16")
    cli("measure a.tif b.tif labels.tif -o t.csv")
    rows = list(csv.DictReader(Path("t.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["label"], row["channel_name"]) for row in rows] == [("5", "'=GFP"), ("5", "RFP")]
    assert all(abs(float(row["light"]) - 180 * 90) < 4 * float(row["error"]) < 1600 for row in rows)
    assert "No prior" in cli("run a.tif -o c.tif --recipe b.tif --solver richardson-lucy")
    assert "exists already" in cli("measure a.tif b.tif labels.tif -o t.csv", 2)
    assert "holds no recipe" in cli("measure b.tif a.tif labels.tif -o u.csv", 2)
    assert "Channel 1: A faint point's width" in cli("resolution a.tif b.tif")
