"""Bring the JSON of an older recipe up to date, as settings that describe the same model."""

from __future__ import annotations

from typing import Any

from .._parameters import Estimated

Stored = dict[str, Any]


def migrated(stored: Stored) -> Stored:
    """Return a recipe of any released version as the newest version would write it."""
    for step in (_to_version_2, _to_version_3)[stored["version"] - 1 :]:
        stored = step(stored) | {"version": stored["version"] + 1}
    return stored


def _to_version_2(stored: Stored) -> Stored:
    """Free the background, which a run of version 1 froze along with everything else."""

    def freed(noise: Any) -> Any:
        if isinstance(noise, list):
            return [freed(each) for each in noise]
        is_frozen = isinstance(noise, dict) and "auto" not in noise.values()
        if is_frozen and type(noise.get("background")) in (int, float):
            return noise | {"background": Estimated(noise["background"])}
        return noise

    # A run always wrote its axes and its strength. A recipe that was typed keeps what it says.
    is_from_run = stored.get("axes") and not isinstance(stored.get("strength", "auto"), str)
    return (
        stored | {"noise": freed(stored["noise"])} if is_from_run and "noise" in stored else stored
    )


def _to_version_3(stored: Stored) -> Stored:
    """Spell out what version 2 always did, where the default is now another."""

    def masking(noise: Any) -> Any:
        if isinstance(noise, list):
            return [masking(each) for each in noise]
        named = {"name": noise.lower()} if isinstance(noise, str) else noise
        is_poisson = isinstance(named, dict) and named.get("name") == "poisson"
        return {"censored": False} | named if is_poisson else noise

    noise = masking(stored.get("noise", "poisson"))
    former = {"section_um": None, "correct": None, "psf_error": 0.0, "local": False}
    return former | stored | {"noise": noise}
