"""The papers that a methods paragraph may cite, by the name of the model, prior or solver."""

from __future__ import annotations

_SHI = (
    "Shi, Pang and Yang (2012), Image Restoration Based on the Hybrid Total-Variation-Type Model, "
    "Abstract and Applied Analysis 2012, 376802"
)
_SUN = (
    "Sun, Li, Jiang and Quan (2019), Iteratively Reweighted Penalty Alternating Minimization "
    "Methods with Continuation for Image Deblurring, Proceedings of the IEEE International "
    "Conference on Acoustics, Speech and Signal Processing"
)
_HE = (
    "He, Hu and Li (2017), A Parallel Linearized ADMM with Application to Multichannel TGV-Based "
    "Image Restoration, Proceedings of the IEEE International Conference on Image Processing"
)
_LEFKIMMIATIS = (
    "Lefkimmiatis, Bourquard and Unser (2012), Hessian-Based Norm Regularization for Image "
    "Restoration With Biomedical Applications, IEEE Transactions on Image Processing 21, 983-995"
)

REFERENCES: dict[str, tuple[str, ...]] = {
    "optics": (
        "Gibson and Lanni (1992), Experimental test of an analytical model of aberration in an "
        "oil-immersion objective lens used in three-dimensional light microscopy, Journal of the "
        "Optical Society of America A 9, 154-166",
    ),
    "camera": (
        "Huang and colleagues (2013), Video-rate nanoscopy using sCMOS camera-specific "
        "single-molecule localization algorithms, Nature Methods 10, 653-658",
    ),
    "tv": (
        "Rudin, Osher and Fatemi (1992), Nonlinear total variation based noise removal algorithms, "
        "Physica D 60, 259-268",
    ),
    "hessian": (_LEFKIMMIATIS,),
    "sparse": (_LEFKIMMIATIS,),
    "hybrid": (_SHI,),
    "tgv": (_HE,),
    "tvq": (_SUN,),
    "admm": (
        "Wu, Zhang and Tai (2011), Augmented Lagrangian Method for Total Variation Restoration "
        "with Non-quadratic Fidelity, Inverse Problems and Imaging 5, 237-261",
    ),
    "ladmm": (
        "Shen and Ji (2019), Partial Convolution for Total Variation Deblurring and Denoising by "
        "New Linearized Alternating Direction Method of Multipliers with Extension Step, Journal "
        "of Industrial and Management Optimization 15, 159-175",
    ),
    "ppm": (_SHI,),
    "pladmm": (_HE,),
    "irpamc": (_SUN,),
    "richardson-lucy": (
        "Richardson (1972), Bayesian-Based Iterative Method of Image Restoration, Journal of the "
        "Optical Society of America 62, 55-59",
        "Lucy (1974), An iterative technique for the rectification of observed distributions, "
        "Astronomical Journal 79, 745-754",
    ),
}
