"""The words of every note, by its code.

A cause names the note's values in braces. A remedy names settings in braces, which each front end
spells in its own way, leaving the remedy out if it lacks one of them. A setting is shown with its
value if the entry or the note has one by that name. In a remedy, `{name!s}` is a plain value.
"""

from __future__ import annotations

from typing import Any, Literal


class Wording:
    """A remark: something was dealt with. A report keeps it among the details."""

    severity: Literal["info", "warning"] = "info"
    prominent = False

    def __init__(self, cause: str, *remedies: str, **settings: Any) -> None:
        self.cause, self.remedies, self.settings = cause, remedies, settings


class _Finding(Wording):
    """What was found or assumed, which is worth reading but asks for no action."""

    prominent = True


class _Warning(_Finding):
    """What the user should check before trusting the result."""

    severity = "warning"


_Remark = Wording


def _assumed(what: str, setting: str) -> Wording:
    return _Finding(f"For the PSF, {what} was assumed.", f"If that is wrong, give {{{setting}}}.")


def _corrected(cause: str) -> Wording:
    return _Finding(cause, "To leave it in, use {correct}.", correct=None)


_UNDERSAMPLED = (
    "The image is undersampled: its voxels are {ratio:.1f} times the Nyquist limit in {along}, "
    "which is {limit:.3g} µm."
)
_CHANNELS = "The recipe's channels are {recipe}. The image's are {image}."
_GUESS = "The {owner} does not name its axes, so shape {shape} was taken as {taken}."
_KEEP_FLOATS = "{dtype} keeps every value."

WORDING = {
    "other": _Warning("{text}"),
    # The result
    "still_changing": _Warning(
        "The image was still changing after {iterations} iterations.", "Raise {max_iterations}."
    ),
    "cancelled": _Warning(
        "The run was cancelled. Channels, frames and tiles not yet reached hold the input."
    ),
    "lost_light": _Warning(
        "The result accounts for {kept:.0%} of the light above the background, so do not measure "
        "its intensities.",
        "Check the background, the bounds and the strength.",
    ),
    "residual_structure": _Warning(
        "The residuals show structure that the result does not explain.",
        "Try half the {strength}. If the structure stays, the PSF may be too wide.",
        "If the image was resized or registered, restore the raw one.",
    ),
    "residual_size": _Warning(
        "The residuals are {spread:.2f} times as large as the noise model expects.",
        "Check the noise model and its values, and the strength.",
    ),
    "frames_apart": _Finding(
        "Joining the frames predicted them no better, so they were taken one by one."
    ),
    "unmixed": _Finding("The bleed-through between the channels was undone."),
    # The voxels
    "not_finite": _Warning("{count} voxels are NaN or infinite, and were treated as masked."),
    "padding": _Finding(
        "{count} voxels are zeros padded round the image. They were masked, and are zero in the "
        "result."
    ),
    "below_bound": _Warning(
        "{count} voxels are darker than the background or the lower bound, and were lifted to it.",
        "If they hold signal, give a lower {background}.",
        "If you set {bounds}, widen them.",
    ),
    "above_bound": _Warning(
        "{count} voxels are brighter than the upper bound, and were cut down to it.",
        "If you set {bounds}, widen them.",
    ),
    "saturated": _Warning(
        "{count} saturated voxels were not trusted. Intensities there are estimates."
    ),
    "saturation_level": _Warning("Voxels at {level:g} are saturated, and are not trusted."),
    "nothing_trusted": _Warning(
        "Nothing is trusted in {count} frame(s) or tile(s), which were left empty."
    ),
    "dead_pixels": _Remark("{count} dead pixels read zero, and were filled in from around them."),
    "hot_pixels": _Remark("{count} hot or dead pixels were found and masked."),
    "zero_speckle": _Warning(
        "{count} voxels are zero, which speckle cannot give, and were masked."
    ),
    "correlated_noise": _Warning(
        "Neighbouring voxels share their noise along {along}, as after interpolation or "
        "filtering. The strength allows for this, but is less certain.",
        "Check the result, and restore the raw image if you have it.",
    ),
    "impulses": _Warning(
        "The image shows impulse noise, which is smeared if it is taken for Gaussian.",
        "Use {noise}.",
        noise="impulse",
    ),
    # Faults that were corrected
    "row_offsets": _corrected("The rows' offsets of {size:.2g} counts RMS were subtracted."),
    "column_offsets": _corrected("The columns' offsets of {size:.2g} counts RMS were subtracted."),
    "row_gains": _corrected("The rows differ in brightness by {size:.1%}. That was allowed for."),
    "column_gains": _corrected(
        "The columns differ in brightness by {size:.1%}. That was allowed for."
    ),
    "line_shift": _corrected(
        "Every other scan line is shifted by {size:.2f} pixels. That was allowed for."
    ),
    "dark_planes": _corrected("{size} plane(s) had no light, and were filled in from the others."),
    "flicker": _corrected("The planes flicker by {size:.1%}. That was allowed for."),
    "shake": _corrected("The planes shake sideways by {size:.2f} pixels. That was allowed for."),
    "bleaching": _corrected(
        "The stack bleaches by {size:.0%} along Z. The result is as bright as its start."
    ),
    # A PSF from the optics
    "no_psf": _Warning("Only noise is removed. {reason}"),
    "psf_from_file": _Finding(
        "The PSF was computed from the optics in the file (NA {na:.3g}).",
        "{psf} turns this off.",
        psf=None,
    ),
    "assumed_immersion": _assumed("an immersion index of {index:g}", "immersion_index"),
    "assumed_modality": _assumed("a {kind} microscope", "modality"),
    "assumed_emission": _assumed("emission at {emission:.0f} nm", "wavelength_nm"),
    "assumed_laser": _assumed("the usual two-photon laser for this emission", "excitation_nm"),
    "assumed_pinhole": _assumed("a pinhole of 1 Airy unit", "pinhole_au"),
    "assumed_disk": _assumed("a distance of 5 diameters between pinholes", "pinhole_spacing"),
    "assumed_depletion": _assumed("a STED saturation factor of 10", "saturation_factor"),
    "assumed_sheet": _assumed("the default thickness of the light sheet", "thickness_um"),
    "no_blur": _Warning("No blur is removed, since this channel {reason}."),
    "unused_optics": _Warning(
        "{name} is not used, since no channel is of the kind {modality}.",
        "Give {modality} if one is.",
    ),
    "undersampled": _Remark(_UNDERSAMPLED, "Only the finest detail needs smaller voxels."),
    "coarse_voxels": _Warning(
        _UNDERSAMPLED, "Little can be sharpened.", "Check {spacing}, or record smaller voxels."
    ),
    "psf_fitted": _Finding(
        "The PSF was fitted to the image, which shows {found}.",
        "The specimen alone can cause this. To test the objective, record beads.",
    ),
    "fit_shared": _Finding(
        "So that the results can be compared, the PSF is as fitted to {origin}, which shows "
        "{found}.",
        "{refine_each} fits it to each file.",
        refine_each=True,
    ),
    "too_thin_to_fit": _Warning(
        "The image has too few planes to fit the PSF, so it is as computed."
    ),
    # A PSF that was given
    "psf_in_corner": _Remark(
        "The PSF had its origin in the corner, as FFT code stores it, and was shifted.",
        "Use {psf_centre} to keep it as it is.",
        psf_centre="no",
    ),
    "psf_centred": _Remark(
        "The PSF's peak lay ({offset}) voxels off centre and was centred.",
        "Use {psf_centre} to leave it there.",
        psf_centre="no",
    ),
    "psf_pedestal": _Remark(
        "A background pedestal of {level:.4g} was removed from the PSF.",
        "Use {psf_pedestal} to keep it.",
        psf_pedestal="no",
    ),
    "psf_negative": _Warning(
        "The PSF has negative values, amounting to {share:.0%} of its light.",
        "If they are noise, use {psf_pedestal}.",
        psf_pedestal="yes",
    ),
    "psf_cut": _Warning(
        "The PSF's peak is cut by the edge of its array, so part of the blur is missing.",
        "Crop the bead with room on all sides.",
    ),
    "psf_peaks": _Warning(
        "The PSF has more than one peak.", "If it is a field of beads, measure a PSF from it first."
    ),
    "psf_implausible": _Warning(
        "The PSF's widths of {widths} µm are implausible for a light microscope.",
        "Check that its voxel size is in micrometres.",
    ),
    "psf_resampled": _Remark("The PSF was resampled from {old} µm to the image's {new} µm voxels."),
    "psf_in_one_voxel": _Warning(
        "The whole PSF fits in one voxel of the image, so no blur will be removed.",
        "Check that both voxel sizes are in micrometres.",
    ),
    "psf_without_size": _Warning("{name} has no voxel size, so the image's is taken."),
    "psf_not_resampled": _Warning(
        "The image's scale has no unit, so the PSF was taken to have the image's voxel size.",
        "To resample it, give {spacing}.",
    ),
    "psf_flat": _Warning(
        "The PSF is 2-D, so the stack is treated plane by plane.", "A 3-D PSF does better."
    ),
    "psf_middle_plane": _Remark("The image has one plane, so only the PSF's middle plane is used."),
    "psf_without_z": _Warning(
        "The PSF is a z-stack, but the image's axes are {found}.",
        "If it is mislabelled, give {axes}.",
    ),
    "psf_extended": _Remark(
        "The PSF is a widefield one that stops short, which would leave false layers, so its cone "
        "of light was continued.",
        "Use {psf_extend} to keep it as it is.",
        psf_extend="no",
    ),
    "psf_not_extended": _Warning(
        "The PSF looks like a widefield one that stops short, but fits the image better as it is.",
        "If the result has false layers, use {psf_extend}.",
        psf_extend="yes",
    ),
    # Beads and controls
    "beads_left_out": _Remark("Of {found} beads found, {count} left out: {reasons}."),
    "beads_large": _Warning(
        "The beads are said to be {diameter:g} µm wide, and their images measure {width:.2g} µm, "
        "so they hide the PSF's finest detail.",
        "Use smaller beads.",
    ),
    "beads_unmatched": _Warning(
        "The beads are not those of channel 0, so no chromatic shift is undone.",
        "For that, record beads that shine in every channel.",
    ),
    "shift_varies": _Warning(
        "The shift from channel 0 varies by {spread:.1f} voxels from bead to bead, as it does if "
        "the magnification differs. Only its mean is undone."
    ),
    "leak_uncertain": _Warning(
        "The bleed-through into channel {into} is uncertain by about {error:.2f}.",
        "Use a brighter control, with nothing else that shines.",
    ),
    "control_misplaced": _Warning(
        "Its control is brighter in channel {into}.",
        "Check that the controls are in the order of the channels.",
    ),
    # Recipes
    "recipe_in_voxels": _Finding(
        "The recipe was made without a voxel size, and is used in voxels.",
        "Give {spacing} to use the file's.",
    ),
    "recipe_resized": _Finding(
        "The recipe was made at a voxel size of {old}, and is used at {new} µm."
    ),
    "recipe_masked": _Warning(
        "The recipe was made with a mask, which it does not hold.", "Give {mask} to use one."
    ),
    "channels_matched": _Finding(_CHANNELS + " Each got the settings that were made for it."),
    "channels_forced": _Warning(_CHANNELS + " They were taken in this order."),
    "optics_forced": _Warning(
        "The recipe's PSF is for other optics ({recipe}) than the image records ({image}). It was "
        "used all the same."
    ),
    # Axes and voxel sizes
    "axes_guessed": _Warning(_GUESS, "{axes} overrides this."),
    "layer_axes_guessed": _Remark(_GUESS),
    "axes_doubted": _Warning("The file has {what}.", "If it is mislabelled, give {axes}."),
    "axes_contradictory": _Warning(
        "The file has {what}.",
        "Give {axes} for a time series, or {stored!s} with {spacing} for a stack.",
    ),
    "size_missing": _Warning(
        "The {owner} gives no voxel size for {missing}, so {taken}.", "{spacing} overrides this."
    ),
    "size_unitless": _Warning(
        "The file's voxel size has no unit, so only its proportions are used.",
        "{spacing} overrides this.",
    ),
    "size_from_file": _Remark(
        "The layer is in pixels, so the voxel size of its file was taken: {size} µm."
    ),
    "size_implausible": _Warning(
        "The voxel size is {size} µm, which no light microscope has. Its unit may be wrong.",
        "Give {spacing} in µm.",
    ),
    # Reading
    "deconvolved": _Warning("The file says that it has been deconvolved already."),
    "jpeg": _Warning("JPEG compression has altered the noise."),
    "transparency": _Warning("The transparency of this grey picture was left out."),
    "reader_doubt": _Warning("Check the image: its reader says '{doubt}'."),
    "one_for_all": _Warning("Only one {name} is stored, so it was taken for every channel."),
    "one_wavelength": _Warning("MetaMorph's one wavelength, {nm:g} nm, was taken as the emission."),
    "raw_phases": _Warning(
        "This is raw data in {count} phases. Each is a series, and they are not combined."
    ),
    "raw_airyscan": _Warning(
        "This is raw Airyscan data. Each of the {count} detector elements is a series, with a "
        "pinhole taken as {pinhole} Airy units, and they are not combined."
    ),
    "tile_scan": _Warning("This is a tile scan. Each of its {count} tiles is a series."),
    "items_left_out": _Warning("{count} item(s) of lifetime or point data are left out."),
    "positions_left_out": _Warning("Left out, with no whole frame: {names}."),
    "cut_short": _Warning(
        "Only the first {count} of {length} {what} are whole, and those were taken. The recording "
        "was stopped early, or the rest is in a file that is not here."
    ),
    "channel_incomplete": _Warning(
        "Channel {number} (from 0) was not recorded in every plane, and {fate}."
    ),
    "read_alone": _Warning("This is one part of what {name} describes, but was read without it."),
    "joined": _Remark("{count} files were joined by their names, as {lengths}."),
    "not_joined": _Warning(
        "No files were joined, since their names do not fit together as planes."
    ),
    "not_stacked": _Warning("These files keep their own axes, so they were opened one by one."),
    "many_series": _Warning(
        "Of its {count} series, only the first was opened.",
        "Choose others in File > IO Utilities > Open microscopy file.",
    ),
    "newer_file": _Warning(
        "A newer napari-restore wrote this file, so its optics and recipe were not read."
    ),
    "stored_scaled": _Warning("The stored values are {scale:g} times the intensities."),
    "stored_clipped": _Warning("{count} voxels were clipped when the values were stored."),
    # Writing
    "too_bright": _Warning(
        "The brightest voxel is {peak:.0f}, too much for uint16, so float32 was kept.",
        "{intensity_scale} would fit the brightest.",
    ),
    "clipped": _Warning(
        "{count} voxels were negative or not finite, and were clipped.", _KEEP_FLOATS
    ),
    "rounded": _Warning(
        "The brightest voxel is only {peak:.3g}, so rounding has lost detail.",
        _KEEP_FLOATS,
        "{intensity_scale} would use the whole range.",
    ),
    "transform_recorded": _Warning(
        "The layer's flip, rotation or affine is recorded, and “Open microscopy file” applies it. "
        "The pixels are saved as they are, so other programs show them without it."
    ),
    "not_written": _Warning("{name} was not written: {reason}"),
    # Batches
    "input_left_out": _Warning("Leaving out {path}, which {reason}."),
    "named_like_planes": _Warning(
        "Some files are named like the planes of a stack, but each is taken by itself.",
        "{join} puts them together.",
    ),
    "resumed": _Remark("Carrying on from the tiles that are finished."),
    "begun_again": _Remark("This release treats the file differently, so it is begun again."),
    "earlier_release": _Warning(
        "An earlier release began this batch. The remaining files get its settings and units, so "
        "that all can be compared.",
        "For better results, make it all again with {overwrite} alone.",
    ),
    # The computer
    "no_workers": _Warning("The cluster at {address} has no workers yet. Tiles will wait for one."),
    "memory_capped": _Remark(
        "This process may take only {allowed_mb:,.0f} MB more memory, so the budget is "
        "{budget_mb:,.0f} MB."
    ),
    "small_tiles": _Warning(
        "The memory budget cuts the image into {count} tiles that are mostly overlap, which takes "
        "{waste:.1f} times the work{times}.",
        "Pass {memory} or more if it is free.",
    ),
    "gpu_unused": _Warning(
        "This computer has a GPU ({name}), but {problem}, so the CPU is used.",
        "{install!s} to use it.",
        "Choose {device} to silence this.",
        device="cpu",
    ),
    "gpu_unfused": _Warning(
        "The fused GPU kernels are not used, because {problem}. The array form runs on the GPU "
        "instead, with the same result, but needs more time and memory."
    ),
}
