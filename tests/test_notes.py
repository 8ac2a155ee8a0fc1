"""Notes are data, which reach the result and its file whichever way the run goes."""

import ast
import pickle
from dataclasses import replace
from pathlib import Path

import dask.array
import numpy as np
import pytest

import napari_restore as nr
from napari_restore import io
from napari_restore.wording import FINDINGS, REMARKS, WARNINGS, WORDING

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"noise": nr.Gaussian(5), "prior": "tv", "strength": 0.1, "max_iterations": 2}


def broken():
    image = np.random.default_rng(0).normal(100, 5, (3, 2, 12, 14)).astype(np.float32)
    image[:, 1, 4, 4] = np.nan
    return image


def facts(notes):
    return [(note.code, note.severity, note.channel, note.values) for note in notes]


NOT_FINITE = [("not_finite", "warning", 1, {"count": 3})]


def test_a_note_names_its_channel_and_holds_its_numbers():
    with pytest.warns(UserWarning, match="^Channel 1: 3 voxels are NaN") as caught:
        result = nr.restore(broken(), axes="TCYX", **QUICK)
    assert facts(result.notes) == facts(each.message.args[0] for each in caught) == NOT_FINITE
    assert facts(pickle.loads(pickle.dumps(result.notes))) == NOT_FINITE
    assert [(type(text), text) for text in result.warnings] == [(str, str(result.notes[0]))]


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_a_lazy_result_that_is_stopped_and_resumed_stores_all_its_notes(name, tmp_path):
    earlier = nr.Note("axes_guessed", owner="file", shape=(3, 2), taken="TCYX")

    def write(**options):
        result = nr.restore(dask.array.from_array(broken()), axes="TCYX", **QUICK)
        series = io.Series(result.image, "TCYX", result_notes=(earlier,))
        return io.write(tmp_path / name, series, **options)

    assert not write(progress=lambda done, count: done == 4)
    assert write(resume=True)
    (series,) = io.read(tmp_path / name)
    assert facts(series.result_notes) == facts([earlier]) + NOT_FINITE
    io.write(tmp_path / "copy.tif", replace(series, source=None))
    assert io.read(tmp_path / "copy.tif")[0].result_notes == series.result_notes


@pytest.mark.parametrize("change", [{"code": "later"}, {"values": {}}, {"values": {"kept": "x"}}])
def test_a_stored_note_that_cannot_be_worded_keeps_its_text(change):
    note = nr.Note("lost_light", kept=np.float32(0.5))
    assert nr.Note.from_json(note.to_json() | change) == note


def test_the_source_raises_no_bare_text_and_the_table_has_every_code():
    found = set()
    for path in Path(nr.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not (isinstance(node, ast.Call) and node.args):
                continue
            name, first = ast.unparse(node.func).rpartition(".")[2], node.args[0]
            if name in ("warn", "note", "_note"):
                assert not isinstance(first, ast.Constant | ast.JoinedStr), (path, node.lineno)
            if name == "Note" and isinstance(first, ast.Constant):
                found.add(first.value)
    assert "psf_fitted" in found
    assert found <= WORDING.keys()
    assert len(WORDING) == len(WARNINGS) + len(FINDINGS) + len(REMARKS)
