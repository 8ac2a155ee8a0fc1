"""Shell scripts and napari layouts that were written against release 0.1.0 keep working."""

import json
import tomllib
from pathlib import Path

from release import released

FACTS = json.loads((released.STORED / "facts.json").read_text())
PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))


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
