"""What each fault of the microscope costs, with and without `correct`.

python -m benchmarks.detector [FAULT ...] [--seed N] [--quick]
python -m benchmarks.detector --camera

A figure is the error over that with a sound microscope, after the best gain and offset. With
--quick, every run takes the prior and the strength that were chosen for the sound image. With
--camera, the figures are the dB that maps gain on an sCMOS, with a tenth of the light.
"""

import argparse
import functools
import warnings

import numpy as np
from scipy import fft, ndimage

import napari_restore as nr

from .microscope import Microscope
from .scenes import grow, snr

GAIN, OFFSET, READ_NOISE = 2.0, 100.0, 2.0
# The specimen, the kind of microscope, the shape, and the photons in the brightest voxel.
SCENES = (
    ("threads", "confocal", (128, 128), 150),
    ("spots", "confocal", (128, 128), 400),
    ("sheets", "confocal", (128, 128), 60),
    ("threads", "confocal", (20, 64, 64), 300),
    ("blobs", "confocal", (20, 64, 64), 80),
    ("nuclei", "widefield", (20, 64, 64), 500),
    ("threads", "widefield", (20, 64, 64), 150),
)


def _per_line(light, random, axis, per_plane):
    """Draw a normal number for each row or column, perhaps anew in each plane."""
    shape = [1] * light.ndim
    shape[0] = len(light) if per_plane and light.ndim == 3 else 1
    shape[axis] = light.shape[axis]
    return random.standard_normal(shape)


def _moved(light, shift):
    """Move a plane or a stack sideways, with mirrored edges."""
    widths = [(0, 0)] * (light.ndim - 2) + [(16, 16)] * 2
    spectrum = fft.fftn(np.pad(light, widths, "symmetric"))
    spectrum = ndimage.fourier_shift(spectrum, (0, *shift)[-light.ndim :])
    return fft.ifftn(spectrum).real[..., 16:-16, 16:-16].clip(0)


# Each takes the light in photons. It returns that as the fault leaves it, and offsets in counts.
def stripes(light, random, axis, per_plane):
    noise = np.hypot(GAIN * np.sqrt(np.median(light)), READ_NOISE)
    return light, 0.7 * noise * _per_line(light, random, axis, per_plane)


def wander(light, random, axis, size=0.05):
    return light * (1 + size * _per_line(light, random, axis, True)), 0


def line_shift(light, random, axis, pixels):
    half = np.array([axis == -1, axis == -2]) * pixels / 2
    is_odd = np.expand_dims(np.arange(light.shape[axis]) % 2, -3 - axis)
    return np.where(is_odd, _moved(light, half), _moved(light, -half)), 0


def bleaching(light, random, step, last=0.7):
    return light * np.geomspace(1, last, len(light))[::step, None, None], 0


def flicker(light, random, size=0.04):
    return light * (1 + size * random.standard_normal((len(light), 1, 1))), 0


def shake(light, random, pixels=0.4):
    shifts = random.normal(0, pixels, (len(light), 2))
    return np.array(list(map(_moved, light, shifts - shifts.mean(axis=0)))), 0


def dark_plane(light, random):
    return light * (np.arange(len(light)) != len(light) // 2)[:, None, None], 0


FAULTS = {
    "none": lambda light, random: (light, 0),
    "column-offsets": functools.partial(stripes, axis=-1, per_plane=False),
    "row-offsets": functools.partial(stripes, axis=-2, per_plane=True),
    "laser": functools.partial(wander, axis=-2),
    "row-shift": functools.partial(line_shift, axis=-2, pixels=1.5),
    "column-shift": functools.partial(line_shift, axis=-1, pixels=-4),
    "flicker": flicker,
    "shake": shake,
    "dark-plane": dark_plane,
    "bleaching": functools.partial(bleaching, step=1),
    "bleaching-upwards": functools.partial(bleaching, step=-1),
}
_OF_STACKS = ("flicker", "shake", "dark-plane")


def make(specimen, kind, shape, peak, seed):
    """Return the truth, the light that reaches the camera, and the PSF with its voxel size."""
    random, microscope = np.random.default_rng(seed), Microscope(kind, (0.2, 0.08, 0.08), 1.2, 1.33)
    volume, frame = grow(specimen, random, (16, *shape)[-3:], 2.5, "layer")
    optics = microscope.data_sheet
    if len(shape) == 2:
        truth = volume[7:10].sum(axis=0)
        optics = optics | {"spacing": microscope.spacing[1:]}
        psf = getattr(nr.psf, kind)(**optics)
        light, frame = ndimage.convolve(truth, np.asarray(psf), mode="wrap"), frame[1:]
    else:
        truth, light, psf = volume, microscope.record(volume), getattr(nr.psf, kind)(**optics)
    light = light[frame].clip(0)
    return truth[frame], peak * (light / light.max() + 0.03), psf, optics["spacing"]


def record(light, fault, seed):
    """Return the camera's image of this light, with a fault."""
    light, offsets = FAULTS[fault](light, np.random.default_rng([seed, 1]))
    random = np.random.default_rng([seed, 2])
    return GAIN * random.poisson(light) + random.normal(OFFSET, READ_NOISE, light.shape) + offsets


def noisy_camera(shape, random):
    """Return an sCMOS whose read variance has a long tail, and whose gain differs by column."""
    offset = random.normal(OFFSET, 1, shape) + random.normal(0, 0.5, shape[1])
    variance = READ_NOISE**2 * (1 + random.lognormal(-1, 2, shape)).clip(max=500)
    gain = GAIN * random.normal(1, 0.03, shape) * random.normal(1, 0.02, shape[1])
    return nr.Camera(offset, variance, gain)


def through(camera, light, random):
    """Return what a camera with these maps records."""
    counts = camera.gain * random.poisson(light) + camera.offset
    return counts + np.sqrt(camera.variance) * random.standard_normal(counts.shape)


def compare_maps(seed):
    print(f"{'':28} {'darks':>8} {'and flats':>10}")
    for specimen, kind, shape, peak in SCENES:
        truth, light, psf, spacing = make(specimen, kind, shape, peak / 10, seed)
        random = np.random.default_rng(seed)
        true = noisy_camera(shape[-2:], random)
        darks, flats = (through(true, np.full((200, *shape[-2:]), n), random) for n in (0, 500))
        cameras = None, nr.calibrate_camera(darks), nr.calibrate_camera(darks, flats)
        restore = functools.partial(nr.restore, through(true, light, random), psf, device="cpu")
        plain, *scores = (snr(restore(spacing=spacing, camera=c).image, truth) for c in cameras)
        name = f"{kind} {specimen} {len(shape)}-D"
        print(f"{name:28} {scores[0] - plain:+8.1f} {scores[1] - plain:+10.1f}", flush=True)


def applies(fault, kind, shape):
    if fault.startswith("bleaching"):
        return kind == "widefield"
    return fault not in _OF_STACKS or len(shape) == 3


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=", ".join(FAULTS))
    parser.add_argument("--seed", type=int, default=0, help="another set of scenes")
    parser.add_argument("--quick", action="store_true", help="choose no strength for a fault")
    parser.add_argument("--camera", action="store_true", help="score a camera's maps instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.camera:
        compare_maps(arguments.seed)
        return
    found = {fault: [] for fault in arguments.faults or FAULTS}
    for specimen, kind, shape, peak in SCENES:
        truth, light, psf, spacing = make(specimen, kind, shape, peak, arguments.seed)
        restore = functools.partial(nr.restore, psf=psf, spacing=spacing, device="cpu")
        sound = restore(record(light, "none", arguments.seed), correct=None)
        chosen = {"prior": sound.prior, "strength": sound.strength} if arguments.quick else {}
        for fault in (fault for fault in found if applies(fault, kind, shape)):
            image = record(light, fault, arguments.seed)
            results = (restore(image, correct=each, **chosen) for each in (None, "auto"))
            losses = [snr(sound.image, truth) - snr(each.image, truth) for each in results]
            found[fault].append(10 ** (np.array(losses) / 20))
            name = f"{kind} {specimen} {len(shape)}-D, {fault}"
            print(f"{name:48}", *(f"{ratio:8.2f}" for ratio in found[fault][-1]), flush=True)
    print(f"\n{'':20} {'left: mean':>12} {'worst':>8} {'corrected: mean':>18} {'worst':>8}")
    for fault, ratios in found.items():
        (left, corrected), (most_left, most) = np.mean(ratios, axis=0), np.max(ratios, axis=0)
        print(f"{fault:20} {left:12.2f} {most_left:8.2f} {corrected:18.2f} {most:8.2f}")


if __name__ == "__main__":
    main()
