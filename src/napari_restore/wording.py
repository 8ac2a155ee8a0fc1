"""The words of every note, by its code: its cause, and then a remedy after each bar.

A cause names the note's values in braces. A remedy names settings, which each front end spells in
its own way, leaving the remedy out if it has no such setting. `{device:cpu}` gives a setting a
value, as does a value of the note by the same name. `{name!s}` is a plain value, and no setting.
"""

# What the user should check before trusting the result.
WARNINGS = {
    "other": "{text}",
    # The result
    "still_changing": "The image was still changing after {iterations} iterations. | Raise "
    "{max_iterations}.",
    "cancelled": "The run was cancelled. Channels, frames and tiles not yet reached hold the "
    "input.",
    "lost_light": "The result accounts for {kept:.0%} of the light above the background, so do not "
    "measure its intensities. | Check the background, the bounds and the strength.",
    "residual_structure": "The residuals show structure that the result does not explain. | Try "
    "half the {strength}. If the structure stays, the PSF may be too wide. | If the image was "
    "resized or registered, restore the raw one.",
    "residual_size": "The residuals are {spread:.2f} times as large as the noise model expects. | "
    "Check the noise model and its values, and the strength.",
    # The voxels
    "not_finite": "{count} voxels are NaN or infinite, and were treated as masked.",
    "below_bound": "{count} voxels are darker than the background or the lower bound, and were "
    "lifted to it. | If they hold signal, give a lower {background}. | If you set {bounds}, widen "
    "them.",
    "above_bound": "{count} voxels are brighter than the upper bound, and were cut down to it. | "
    "If you set {bounds}, widen them.",
    "saturated": "{count} saturated voxels were not trusted. Intensities there are estimates.",
    "saturation_level": "Voxels at {level:g} are saturated, and are not trusted.",
    "nothing_trusted": "Nothing is trusted in {count} frame(s) or tile(s), which were left empty.",
    "zero_speckle": "{count} voxels are zero, which speckle cannot give, and were masked.",
    "correlated_noise": "Neighbouring voxels share their noise along {along}, as after "
    "interpolation or filtering. The strength allows for this, but is less certain. | Check the "
    "result, and restore the raw image if you have it.",
    "impulses": "The image shows impulse noise, which is smeared if it is taken for Gaussian. | "
    "Use {noise:impulse}.",
    "skew_unclear": "The image does not plainly show which way its planes move, so the angle was "
    "taken as {angle:g}°. | If the result leans, give {skew} with an angle of {other!s}°.",
    "skew_absent": "The planes agree far better with no displacement than with the skew's. | If "
    "the stack has been deskewed, give the raw one, or leave {skew} out.",
    "sheared_both_ways": "The layer is sheared along both Y and X, which no skew describes, so it "
    "is taken as upright.",
    "skew_step": "The Z step of {stated:.4g} µm is not that of the skew, whose {used:.4g} µm was "
    "used. | Check {skew}.",
    # A PSF from the optics
    "no_psf": "Only noise is removed. {reason}",
    "no_blur": "No blur is removed, since this channel {reason}.",
    "unused_optics": "{name} is not used, since no channel is of the kind {modality}. | Give "
    "{modality} if one is.",
    "coarse_voxels": "The image is undersampled: its voxels are {ratio:.1f} times the Nyquist "
    "limit in {along}, which is {limit:.3g} µm. | Little can be sharpened. | Check {spacing}, or "
    "record smaller voxels.",
    "too_thin_to_fit": "The image has too few planes to fit the PSF, so it is as computed.",
    # A PSF that was given
    "psf_negative": "The PSF has negative values, amounting to {share:.0%} of its light. | If they "
    "are noise, use {psf_pedestal:yes}.",
    "psf_cut": "The PSF's peak is cut by the edge of its array, so part of the blur is missing. | "
    "Crop the bead with room on all sides.",
    "psf_peaks": "The PSF has more than one peak. | If it is a field of beads, make a PSF from it "
    "with {from_beads}.",
    "psf_implausible": "The PSF's widths of {widths} µm are implausible for a light microscope. | "
    "Check that its voxel size is in micrometres.",
    "psf_in_one_voxel": "The whole PSF fits in one voxel of the image, so no blur will be removed. "
    "| Check that both voxel sizes are in micrometres.",
    "psf_without_size": "{name} has no voxel size, so the image's is taken.",
    "psf_not_resampled": "The image's scale has no unit, so the PSF was taken to have the image's "
    "voxel size. | To resample it, give {spacing}.",
    "psf_flat": "The PSF is 2-D, so the stack is treated plane by plane. | A 3-D PSF does better.",
    "psf_without_z": "The PSF is a z-stack, but the image's axes are {found}. | If it is "
    "mislabelled, give {axes}.",
    "psf_not_extended": "The PSF looks like a widefield one that stops short, but fits the image "
    "better as it is. | If the result has false layers, use {psf_extend:yes}.",
    "objects_unseen": "{count} object(s) have no trusted voxels near them, so they have no value.",
    # Beads and controls
    "beads_asymmetric": "The beads' images are asymmetric: {y:.3g} wide in Y and {x:.3g} in X, in "
    "{unit}. | Check the pixel size, and look for astigmatism, a DIC prism or a drifting stage.",
    "beads_unlike_theory": "The beads' width in {along} is {measured:.3g} {unit}, where theory "
    "gives {theory:.3g}. | Check the voxel size, the optics and the beads' diameter. If those are "
    "right, check the immersion medium and the correction collar.",
    "beads_large": "The beads are said to be {diameter:g} µm wide, and their images measure "
    "{width:.2g} µm, so they hide the PSF's finest detail. | Use smaller beads.",
    "beads_unmatched": "The beads are not those of channel 0, so no chromatic shift is undone. | "
    "For that, record beads that shine in every channel.",
    "shift_varies": "The shift from channel 0 varies by {spread:.1f} voxels from bead to bead, as "
    "it does if the magnification differs. Only its mean is undone.",
    "leak_uncertain": "The bleed-through into channel {into} is uncertain by about {error:.2f}. | "
    "Use a brighter control, with nothing else that shines.",
    "control_misplaced": "Its control is brighter in channel {into}. | Check that the controls are "
    "in the order of the channels.",
    # Recipes
    "recipe_masked": "The recipe was made with a mask, which it does not hold. | Give {mask} to "
    "use one.",
    "channels_forced": "The recipe's channels are {recipe}. The image's are {image}. They were "
    "taken in this order.",
    "optics_forced": "The recipe's PSF is for other optics ({recipe}) than the image records "
    "({image}). It was used all the same.",
    # Saved microscopes
    "microscope_forced": "{name} has other optics ({saved}) than the image records ({image}). It "
    "was used all the same.",
    "camera_unused": "The maps of the microscope's camera were not used. {reason}",
    # Axes and voxel sizes
    "axes_guessed": "The {owner} does not name its axes, so shape {shape} was taken as {taken}. | "
    "{axes} overrides this.",
    "axes_doubted": "The file has {what}. | If it is mislabelled, give {axes}.",
    "axes_contradictory": "The file has {what}. | Give {axes} for a time series, or {stored!s} "
    "with {spacing} for a stack.",
    "size_missing": "The {owner} gives no voxel size for {missing}, so {taken}. | {spacing} "
    "overrides this.",
    "size_unitless": "The file's voxel size has no unit, so only its proportions are used. | "
    "{spacing} overrides this.",
    "size_implausible": "The voxel size is {size} µm, which no light microscope has. Its unit may "
    "be wrong. | Give {spacing} in µm.",
    # Reading
    "deconvolved": "The file says that it has been deconvolved already.",
    "jpeg": "JPEG compression has altered the noise.",
    "transparency": "The transparency of this grey picture was left out.",
    "reader_doubt": "Check the image: its reader says '{doubt}'.",
    "one_for_all": "Only one {name} is stored, so it was taken for every channel.",
    "one_wavelength": "MetaMorph's one wavelength, {nm:g} nm, was taken as the emission.",
    "raw_phases": "This is raw data in {count} phases. Each is a series, and they are not "
    "combined.",
    "raw_airyscan": "This is raw Airyscan data. Each of the {count} detector elements is a series, "
    "with a pinhole taken as {pinhole} Airy units, and they are not combined.",
    "tile_scan": "This is a tile scan. Each of its {count} tiles is a series.",
    "items_left_out": "{count} item(s) of lifetime or point data are left out.",
    "positions_left_out": "Left out, with no whole frame: {names}.",
    "cut_short": "Only the first {count} of {length} {what} are whole, and those were taken. The "
    "recording was stopped early, or the rest is in a file that is not here.",
    "channel_incomplete": "Channel {number} (from 0) was not recorded in every plane, and {fate}.",
    "read_alone": "This is one part of what {name} describes, but was read without it.",
    "not_joined": "No files were joined, since their names do not fit together as planes.",
    "not_stacked": "These files keep their own axes, so they were opened one by one.",
    "many_series": "Of its {count} series, only the first was opened. | Choose others in File > IO "
    "Utilities > Open microscopy file.",
    "newer_file": "A newer napari-restore wrote this file, so its optics and recipe were not read.",
    "stored_scaled": "The stored values are {scale:g} times the intensities.",
    "stored_clipped": "{count} voxels were clipped when the values were stored.",
    # Writing
    "too_bright": "The brightest voxel is {peak:.0f}, too much for uint16, so float32 was kept. | "
    "{intensity_scale} would fit the brightest.",
    "clipped": "{count} voxels were negative or not finite, and were clipped. | {dtype} keeps "
    "every value.",
    "rounded": "The brightest voxel is only {peak:.3g}, so rounding has lost detail. | {dtype} "
    "keeps every value. | {intensity_scale} would use the whole range.",
    "transform_recorded": "The layer's flip, rotation or affine is recorded, and “Open microscopy "
    "file” applies it. The pixels are saved as they are, so other programs show them without it.",
    "not_written": "{name} was not written: {reason}",
    # Batches
    "input_left_out": "Leaving out {path}, which {reason}.",
    "named_like_planes": "Some files are named like the planes of a stack, but each is taken by "
    "itself. | {join} puts them together.",
    "earlier_release": "An earlier release began this batch. The remaining files get its settings "
    "and units, so that all can be compared. | For better results, make it all again with "
    "{overwrite} alone.",
    # The computer
    "no_workers": "The cluster at {address} has no workers yet. Tiles will wait for one.",
    "small_tiles": "The memory budget cuts the image into {count} tiles that are mostly overlap, "
    "which takes {waste:.1f} times the work{times}. | Pass {memory} or more if it is free.",
    "gpu_unused": "This computer has a GPU ({name}), but {problem}, so the CPU is used. | "
    "{install!s} to use it. | Choose {device:cpu} to silence this.",
    "gpu_unfused": "The fused GPU kernels are not used, because {problem}. The array form runs on "
    "the GPU instead, with the same result, but needs more time and memory.",
}

# What was found or assumed, which is worth reading but asks for no action.
FINDINGS = {
    "frames_apart": "Joining the frames predicted them no better, so they were taken one by one.",
    "region": "Only the pixels {spans} were restored, with the settings found for the whole image.",
    "unmixed": "The bleed-through between the channels was undone.",
    "padding": "{count} voxels are zeros padded round the image. They were masked, and are zero in "
    "the result.",
    "row_offsets": "The rows' offsets of {size:.2g} counts RMS were subtracted. | To leave it in, "
    "use {correct:None}.",
    "column_offsets": "The columns' offsets of {size:.2g} counts RMS were subtracted. | To leave "
    "it in, use {correct:None}.",
    "row_gains": "The rows differ in brightness by {size:.1%}. That was allowed for. | To leave it "
    "in, use {correct:None}.",
    "column_gains": "The columns differ in brightness by {size:.1%}. That was allowed for. | To "
    "leave it in, use {correct:None}.",
    "line_shift": "Every other scan line is shifted by {size:.2f} pixels. That was allowed for. | "
    "To leave it in, use {correct:None}.",
    "dark_planes": "{size} plane(s) had no light, and were filled in from the others. | To leave "
    "it in, use {correct:None}.",
    "flicker": "The planes flicker by {size:.1%}. That was allowed for. | To leave it in, use "
    "{correct:None}.",
    "swing": "The stage swings by up to {size:.1f} pixels. That was allowed for. | To leave it in, "
    "use {correct:None}.",
    "skew_reversed": "The planes move along {axis} as for an angle of {angle:g}°, which was used.",
    "shake": "The planes shake sideways by {size:.2f} pixels. That was allowed for. | To leave it "
    "in, use {correct:None}.",
    "bleaching": "The stack bleaches by {size:.0%} along Z. The result is as bright as its start. "
    "| To leave it in, use {correct:None}.",
    "psf_from_file": "The PSF was computed from the optics in the file (NA {na:.3g}). | {psf:None} "
    "turns this off.",
    "assumed_immersion": "For the PSF, an immersion index of {index:g} was assumed. | If that is "
    "wrong, give {immersion_index}.",
    "assumed_modality": "For the PSF, a {kind} microscope was assumed. | If that is wrong, give "
    "{modality}.",
    "assumed_emission": "For the PSF, emission at {emission:.0f} nm was assumed. | If that is "
    "wrong, give {wavelength_nm}.",
    "assumed_laser": "For the PSF, the usual two-photon laser for this emission was assumed. | If "
    "that is wrong, give {excitation_nm}.",
    "assumed_pinhole": "For the PSF, a pinhole of 1 Airy unit was assumed. | If that is wrong, "
    "give {pinhole_au}.",
    "assumed_disk": "For the PSF, a distance of 5 diameters between pinholes was assumed. | If "
    "that is wrong, give {pinhole_spacing}.",
    "assumed_depletion": "For the PSF, a STED saturation factor of 10 was assumed. | If that is "
    "wrong, give {saturation_factor}.",
    "assumed_sheet": "For the PSF, the default thickness of the light sheet was assumed. | If that "
    "is wrong, give {thickness_um}.",
    "psf_fitted": "The PSF was fitted to the image, which shows {found}. | The specimen alone can "
    "cause this. To test the objective, record beads.",
    "fit_shared": "So that the results can be compared, the PSF is as fitted to {origin}, which "
    "shows {found}. | {refine_each:True} fits it to each file.",
    "transmitted_light": "This is transmitted light, so it was left as it was recorded. | "
    "{skip:None} restores it too.",
    "microscope_by_place": "The image's channels are {image}. By their order, they were taken for "
    "these of {name}: {taken}.",
    "recipe_in_voxels": "The recipe was made without a voxel size, and is used in voxels. | Give "
    "{spacing} to use the file's.",
    "recipe_resized": "The recipe was made at a voxel size of {old}, and is used at {new} µm.",
    "channels_matched": "The recipe's channels are {recipe}. The image's are {image}. Each got the "
    "settings that were made for it.",
}

# What was dealt with. A report keeps these among its details.
REMARKS = {
    "dead_pixels": "{count} dead pixels read zero, and were filled in from around them.",
    "hot_pixels": "{count} hot or dead pixels were found and masked.",
    "undersampled": "The image is undersampled: its voxels are {ratio:.1f} times the Nyquist limit "
    "in {along}, which is {limit:.3g} µm. | Only the finest detail needs smaller voxels.",
    "psf_in_corner": "The PSF had its origin in the corner, as FFT code stores it, and was "
    "shifted. | Use {psf_centre:no} to keep it as it is.",
    "psf_centred": "The PSF's peak lay ({offset}) voxels off centre and was centred. | Use "
    "{psf_centre:no} to leave it there.",
    "psf_pedestal": "A background pedestal of {level:.4g} was removed from the PSF. | Use "
    "{psf_pedestal:no} to keep it.",
    "psf_resampled": "The PSF was resampled from {old} µm to the image's {new} µm voxels.",
    "psf_middle_plane": "The image has one plane, so only the PSF's middle plane is used.",
    "psf_extended": "The PSF is a widefield one that stops short, which would leave false layers, "
    "so its cone of light was continued. | Use {psf_extend:no} to keep it as it is.",
    "beads_left_out": "Of {found} beads found, {count} left out: {reasons}.",
    "layer_axes_guessed": "The {owner} does not name its axes, so shape {shape} was taken as "
    "{taken}.",
    "size_from_file": "The layer is in pixels, so the voxel size of its file was taken: {size} µm.",
    "joined": "{count} files were joined by their names, as {lengths}.",
    "resumed": "Carrying on from the tiles that are finished.",
    "begun_again": "This release treats the file differently, so it is begun again.",
    "memory_capped": "This process may take only {allowed_mb:,.0f} MB more memory, so the budget "
    "is {budget_mb:,.0f} MB.",
}

WORDING = WARNINGS | FINDINGS | REMARKS
