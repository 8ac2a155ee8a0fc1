"""Programs, scripts and napari layouts that were written against release 0.1.0 keep working."""

import json
import tomllib
from pathlib import Path

import pytest
from release import released

import napari_restore as nr

FACTS = json.loads((released.STORED / "facts.json").read_text())
PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))


def breaks(old, new):
    """Name the parameters for which a call that fitted `old` would fail, or mean something else."""
    by_position = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
    moved = [each[0] for at, each in enumerate(by_position) if new[at : at + 1] != [each]]
    defaults, before = {name: default for name, _, default in new}, {name for name, *_ in old}
    changed = [name for name, _, default in old if defaults.get(name, "gone") != default]
    needed = [
        name
        for name, kind, default in new
        if name not in before and default is None and not kind.startswith("VAR")
    ]
    return sorted({*moved, *changed, *needed})


def today(default):
    """Spell a default that is one of our objects as its class now does, with any new parameter."""
    is_ours = default and default.partition("(")[0] in nr.__all__
    return repr(eval(default, dict(vars(nr)))) if is_ours else default


def test_public_names_and_signatures():
    now = released.names()
    assert FACTS["names"].keys() - now.keys() == set()
    broken = {
        name: breaks([[*each[:2], today(each[2])] for each in old], now[name])
        for name, old in FACTS["names"].items()
        if old
    }
    # These took every image's noise for Gaussian, and now see whether it is impulse noise.
    changed = {
        f"napari_restore.layers:restore_{name}": ["noise"]
        for name in ("tv", "hybrid", "tvq", "tgv")
    }
    assert {name: found for name, found in broken.items() if found} == changed


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, **more: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, d: 0, ["c", "d"]),
    ],
)
def test_a_broken_signature_would_be_found(function, expected):
    old = released.parameters(lambda a, b=1, *, c=2: 0)
    assert breaks(old, released.parameters(function)) == expected


def test_options_and_their_choices():
    now = released.options()
    assert FACTS["options"].keys() - now.keys() == set()
    assert [name for name, words in FACTS["options"].items() if {*words} - {*now[name]}] == []


def test_plugin_commands_widgets_and_samples():
    assert set(FACTS["contributions"]) - set(released.contributions()) == set()


def test_extras_and_entry_points():
    project = PROJECT["project"]
    assert {"qt", "cuda12", "cuda13", "cluster"} <= {*project["optional-dependencies"]}
    assert (
        "napari-restore" in project["scripts"].keys() & project["entry-points"]["napari.manifest"]
    )
