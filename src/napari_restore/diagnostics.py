"""What is said of a finished run, alike in Python, in napari and on the command line."""

from __future__ import annotations

from collections.abc import Iterator

from .messages import Note
from .model.block import Outcome
from .model.faults import corrections_made
from .model.residuals import ResidualStatistics
from .recipe.settings import Settings

# The code of the note for each reason not to trust a voxel.
_UNTRUSTED = {
    "broken": "not_finite",
    "padding": "padding",
    "below": "below_bound",
    "above": "above_bound",
    "saturated": "saturated",
    "blind": "nothing_trusted",
    "dead": "dead_pixels",
    "poisson": "hot_pixels",
    "speckle": "zero_speckle",
}


def review(outcome: Outcome, settings: Settings, several: bool) -> Iterator[Note]:
    """Yield a note for all that was set aside, or speaks against the result.

    `several` says that the image has more than one channel.
    """
    yield from corrections_made(outcome.corrected)
    for cause, code in _UNTRUSTED.items():
        if outcome.untrusted[cause]:
            yield Note(code, count=int(outcome.untrusted[cause]))
    if outcome.stop_reason == "cancelled":
        return
    is_unfinished = outcome.stop_reason == "max_iterations" and settings.has_prior
    if is_unfinished and settings.max_iterations is None:
        yield Note("still_changing", iterations=outcome.iterations)
    for channel, statistics in sorted(outcome.statistics.items()):
        for note in filter(None, (_misfit(statistics), _lost_light(statistics))):
            yield note.about(channel=channel if several else None)


def _lost_light(statistics: ResidualStatistics) -> Note | None:
    """Compare the light in the frame, so that what crosses the border counts on neither side."""
    kept, gained = statistics.intensity_kept, statistics.light_out - statistics.light_in
    # The background is known only to about a tenth of a voxel's noise, and a high one adds light.
    chance = statistics.variance * (max(25, statistics.voxels / 100) if gained > 0 else 25)
    if kept is None or abs(kept - 1) < 0.05 or gained**2 < chance:
        return None
    return Note("lost_light", kept=kept)


def _misfit(statistics: ResidualStatistics) -> Note | None:
    """Say what does not fit, or return None if the residuals look like the noise."""
    spread, pattern = statistics.spread, statistics.pattern
    if not spread or not pattern or statistics.voxels < 1000:
        return None
    if pattern > 1.15 and spread > 1.05:
        return Note("residual_structure")
    # Noise that neighbours share has its full size only in their mean.
    if spread > 1.25 or max(spread, spread * pattern) < 0.55:
        return Note("residual_size", spread=spread)
    return None
