"""The automatic strength on photographs, against the best strength for the same prior.

python -m benchmarks.pictures
"""

import functools
import warnings

import numpy as np
from skimage import color, data, transform

import napari_restore as nr

from .quality import strength_loss
from .scenes import psnr

CASES = {
    "gaussian 5": (None, nr.Gaussian(5)),
    "gaussian 25": (None, nr.Gaussian(25)),
    "blur, gaussian 2": (nr.psf.gaussian(9, 1.5), nr.Gaussian(2)),
    "motion, gaussian 10": (nr.psf.motion(11, 30), nr.Gaussian(10)),
    "speckle 4": (None, nr.Speckle(4)),
    "speckle 33": (None, nr.Speckle(33)),
    "salt and pepper 30%": (None, nr.Impulse("salt-and-pepper", 0.3, (0, 255))),
    "random 25%": (None, nr.Impulse("random-valued", 0.25, (0, 255))),
    "blur, s. and p. 60%": (nr.psf.gaussian(7, 5), nr.Impulse("salt-and-pepper", 0.6, (0, 255))),
    "blur, random 40%": (nr.psf.box(5), nr.Impulse("random-valued", 0.4, (0, 255))),
}


def pictures():
    for picture in (data.camera(), color.rgb2gray(data.astronaut()), data.coins(), data.brick()):
        small = transform.resize(picture, (192, 192), anti_aliasing=True)
        yield (8 + 240 * (small - small.min()) / np.ptp(small)).astype(np.float32)


def main():
    warnings.simplefilter("ignore", UserWarning)
    losses = []
    for name, (psf, noise) in CASES.items():
        cells = []
        for seed, truth in enumerate(pictures()):
            image = nr.degrade(truth, psf, noise=noise, seed=seed)
            image = image.round() if noise.name == "impulse" else image
            restore = functools.partial(nr.restore, image, psf, device="cpu")
            result = restore(noise=noise.name)
            losses.append(strength_loss(restore, functools.partial(psnr, truth=truth), result))
            score, prior = psnr(result.image, truth), result.prior.name
            cells.append(f"{score:5.2f} dB {prior:7} {result.strength:7.4f} loses {losses[-1]:.2f}")
        print(f"{name:20}", " | ".join(cells), flush=True)
    print(f"Loss to the best strength: mean {np.mean(losses):.2f} dB, most {max(losses):.2f} dB")


if __name__ == "__main__":
    main()
