"""What is said of a finished run, alike in Python, in napari and on the command line."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .messages import Finding, Message, Remark
from .model.block import Outcome
from .model.faults import corrections_made
from .model.residuals import ResidualStatistics
from .recipe.settings import Settings

_UNTRUSTED = {
    "broken": "{} voxels are NaN or infinite, and were treated as masked.",
    "padding": (
        Finding(
            "{} voxels are zeros padded round the image. They were masked, and are zero in the "
            "result."
        )
    ),
    "below": (
        "{} voxels are darker than the background or the lower bound allows, and were lifted to "
        "it. Lower it, or leave it automatic."
    ),
    "above": (
        "{} voxels are brighter than the upper bound allows, and were cut down to it. Raise it, or "
        "leave it automatic."
    ),
    "saturated": (
        "{} saturated voxels were not trusted as measurements. Intensities there are estimates."
    ),
    "blind": "Nothing is trusted in {} channel(s), frame(s) or tile(s), which were left empty.",
    "dead": Remark("{} dead pixels read zero, and were filled in from their surroundings."),
    "poisson": Remark("{} hot or dead pixels were found and masked."),
    "speckle": "{} voxels are zero, which speckle cannot give, and were masked.",
}


def review(outcome: Outcome, settings: Settings, names: Sequence[str]) -> Iterator[str]:
    """Yield a warning for all that was set aside, or speaks against the result.

    `names` has one for each channel.
    """
    yield from corrections_made(outcome.corrected)
    for cause, text in _UNTRUSTED.items():
        if outcome.untrusted[cause]:
            yield type(text)(text.format(outcome.untrusted[cause]))
    if outcome.stop_reason == "cancelled":
        return
    if outcome.stop_reason == "max_iterations" and settings.max_iterations is None:
        cause = f"The image was still changing after {outcome.iterations} iterations."
        yield Message(cause, "Raise {max_iterations}.")
    affected: dict[str, list[str]] = {}
    for channel, statistics in sorted(outcome.statistics.items()):
        for doubt in filter(None, (_misfit(statistics), _lost_light(statistics))):
            affected.setdefault(doubt, []).append(names[channel])
    for doubt, channels in affected.items():
        yield f"{', '.join(channels)}: {doubt}" if len(names) > 1 else doubt


def _lost_light(statistics: ResidualStatistics) -> str | None:
    """Compare the light in the frame, so that what crosses the border counts on neither side."""
    kept, gained = statistics.intensity_kept, statistics.light_out - statistics.light_in
    if kept is None or abs(kept - 1) < 0.05 or gained**2 < 25 * statistics.variance:
        return None
    return (
        f"The result accounts for {kept:.0%} of the light above the background, so do not measure "
        "its intensities. Check the background, the bounds and the strength."
    )


def _misfit(statistics: ResidualStatistics) -> str | None:
    """Say what does not fit, or return None if the residuals look like the noise."""
    spread, pattern = statistics.spread, statistics.pattern
    if not spread or not pattern or statistics.voxels < 1000:
        return None
    if pattern > 1.15 and spread > 1.05:
        return (
            "The residuals show structure that the result does not explain. The PSF may be "
            "too wide or the strength too high, or the image was interpolated."
        )
    # Noise that neighbours share has its full size only in their mean.
    if spread > 1.25 or max(spread, spread * pattern) < 0.55:
        return (
            f"The residuals are {'larger' if spread > 1 else 'smaller'} than the noise model "
            f"allows ({spread:.2f} times its size). Check the noise model and its values, and the "
            "strength."
        )
    return None
