"""The documented objective as sparse matrices, minimised by CVXPY.

Nothing here shares code with the product, but for the size of an open boundary's grid.
"""

import functools
import itertools
import math
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse

import napari_restore as nr
from napari_restore.model.padding import open_grid, open_pads

MODES = {"periodic": "wrap", "reflect": "reflect", "zero": "constant"}
PAD_MODES = {"periodic": "wrap", "reflect": "symmetric", "zero": "constant"}


def convolve(image, kernel, boundary):
    """SciPy's convolution, padded first because its own modes fail for very long kernels."""
    widths = [(size, size) for size in kernel.shape]
    whole = ndimage.convolve(np.pad(image, widths, PAD_MODES[boundary]), kernel)
    return whole[tuple(slice(size, -size) for size in kernel.shape)]


def blur_matrix(kernel, shape, boundary):
    units = np.eye(math.prod(shape)).reshape(-1, *shape)
    columns = [ndimage.convolve(unit, kernel, mode=MODES[boundary]).ravel() for unit in units]
    return sparse.csr_array(np.transpose(columns))


def differences(shape, scales, periodic):
    """Return each axis's forward, backward and second differences."""
    found = []
    for axis, (length, scale) in enumerate(zip(shape, scales, strict=True)):
        same, index = np.eye(length), np.arange(length)
        mode = "wrap" if periodic else "clip"
        ahead, behind = (same.take(index + step, 0, mode=mode) for step in (1, -1))
        lines = (scale * (ahead - same), scale * (same - behind))
        lines += (scale**2 * (ahead - 2 * same + behind),)
        before, after = (sparse.eye(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :]))
        found.append([sparse.kron(sparse.kron(before, line), after).tocsr() for line in lines])
    return tuple(zip(*found, strict=True))


def hessian_matrices(forward, backward, second):
    matrices = list(second)
    for row, column in itertools.combinations(range(len(second)), 2):
        matrices += [forward[row] @ forward[column], backward[row] @ backward[column]]
    return matrices


@dataclass(frozen=True)
class Case:
    """A small problem. `peak` is the brightest true value, in photons under Poisson noise."""

    noise: str = "gaussian"  # or poisson, camera, impulse, speckle, exact, discrepancy
    prior: str = "tv"  # or anisotropic, hessian, blend, edges, tgv
    blur: str | None = "lopsided"  # or even, symmetric, wide, cross
    boundary: str = "periodic"
    shape: tuple[int, ...] = (11, 12)
    channels: int = 1
    coupled: bool = False
    masked: bool = False
    spaced: bool = False
    bounded: bool = False
    peak: float = 100.0
    smoothing: float = 1.0
    seed: int = 0

    def __str__(self):
        flags = [name for name in ("coupled", "masked", "spaced", "bounded") if getattr(self, name)]
        size = "x".join(map(str, (self.channels, *self.shape)))
        words = (self.noise, self.prior, self.blur, self.boundary, size, f"{self.peak:g}", *flags)
        return "-".join(map(str, words))

    @property
    def camera(self):
        """Gain, offset and read noise."""
        return (2.0, 100.0, 3.0) if self.noise == "camera" else (1.0, 0.0, 0.0)

    @property
    def sigma(self):
        return 0.04 * self.peak

    @property
    def strength(self):
        photons = 0.3 / math.sqrt(self.peak)
        usual = {"poisson": photons, "camera": photons, "speckle": 0.15}.get(self.noise, 0.2)
        return self.smoothing * usual * (1 if self.blur else 3)

    @property
    def spacing(self):
        return (0.3, 0.1, 0.125)[-len(self.shape) :] if self.spaced else (1.0,) * len(self.shape)

    @property
    def bounds(self):
        gain, offset, _ = self.camera
        # An exact fit needs room for the truth; elsewhere both ends cut into it.
        ends = (0.1, 1.0) if self.noise in ("exact", "discrepancy") else (0.2, 0.8)
        return tuple(offset + gain * self.peak * end for end in ends) if self.bounded else None

    @functools.cached_property
    def kernels(self):
        """Map each (observed, true) pair of channels to its weighted kernel."""
        if not self.blur:
            return {}
        random, ndim = np.random.default_rng(self.seed + 100), len(self.shape)
        size = {"even": (2, 4, 2)}.get(self.blur, (3, 3, 5) if ndim == 2 else (3, 3, 3))[-ndim:]
        kernels = {}
        for pair in itertools.product(range(self.channels), repeat=2):
            kernel = 0.1 + random.random(size) ** 2
            if self.blur == "symmetric":
                for axis in range(ndim):
                    kernel = kernel + np.flip(kernel, axis)
            if self.blur == "wide":
                kernel = np.exp(-((np.indices((7,) * ndim) - 2.8) ** 2).sum(axis=0) / 5)
            if self.blur == "cross":
                weight = 0.75 if pair[0] == pair[1] else 0.1 + 0.15 * pair[0]
                kernels[pair] = weight * kernel / kernel.sum()
            elif pair[0] == pair[1]:
                kernels[pair] = kernel / kernel.sum()
        return kernels

    @functools.cached_property
    def mask(self):
        draws = np.random.default_rng(self.seed + 200).random((self.channels, *self.shape))
        return draws < (0.3 if self.masked else 0)

    @functools.cached_property
    def image(self):
        random = np.random.default_rng(self.seed)
        places = np.meshgrid(*(np.linspace(0, 1, n) for n in self.shape), indexing="ij")
        truth = []
        for _ in range(self.channels):
            centre = 0.3 + 0.4 * random.random(len(places))
            inside = sum((p - c) ** 2 for p, c in zip(places, centre, strict=True)) < 0.13
            truth.append(self.peak * (0.1 + 0.3 * places[-1] + 0.6 * inside))
        clean = np.zeros_like(truth) if self.kernels else np.array(truth)
        for (observed, true), kernel in self.kernels.items():
            boundary = self.boundary.replace("open", "reflect")
            clean[observed] += convolve(truth[true], kernel, boundary)
        gain, offset, read_noise = self.camera
        normal = random.standard_normal(clean.shape)
        if self.noise in ("poisson", "camera"):
            return offset + gain * random.poisson(clean) + read_noise * normal
        if self.noise == "impulse":
            return np.where(normal > 0.85, self.peak * random.random(clean.shape), clean)
        if self.noise == "speckle":
            return clean * random.gamma(10, 0.1, clean.shape)
        return clean + (0 if self.noise == "exact" else self.sigma) * normal

    def restore(self, dtype=np.float64, **options):
        """Solve this case through the public API."""
        gain, offset, read_noise = self.camera
        noise = {
            "gaussian": nr.Gaussian(self.sigma),
            "discrepancy": nr.Gaussian(self.sigma),
            "exact": nr.Gaussian(0),
            "impulse": nr.Impulse(detect=False),
            "speckle": nr.Speckle(10),
        }.get(self.noise, nr.Poisson(gain, offset, read_noise, 0, hot_pixels=False))
        prior = {
            "tv": nr.TV,
            "anisotropic": functools.partial(nr.TV, isotropic=False),
            "hessian": nr.Hessian,
            "blend": functools.partial(nr.Hybrid, blend=0.3),
            "edges": functools.partial(nr.Hybrid, scale=self._edge_scale),
            "tgv": functools.partial(nr.TGV, ratio=2),
        }[self.prior](coupled=self.coupled)
        channels = range(self.channels)
        psf = [nr.PSF(self.kernels[c, c], centre=False) for c in channels] if self.blur else None
        if self.blur == "cross":
            table = [[self.kernels[i, j] for j in channels] for i in channels]
            psf = nr.CrossChannelPSF(table, np.reshape(table, (*np.shape(table)[:2], -1)).sum(-1))
        settings = {
            "noise": noise,
            "prior": prior,
            "strength": "discrepancy" if self.noise == "discrepancy" else self.strength,
            "axes": "C" + "ZYX"[-len(self.shape) :],
            "spacing": self.spacing,
            "mask": self.mask if self.masked else None,
            "saturation": None,
            "boundary": self.boundary,
            "bounds": self.bounds,
            "device": "cpu",
        }
        return nr.restore(self.image.astype(dtype), psf, **settings | options)

    @property
    def _edge_scale(self):
        return 1.0 if self.noise == "speckle" else self.peak * self.camera[0]

    # All terms are of degree one, so they are stated in units of `peak`, which suits CVXPY.
    def _inward(self, values):
        gain, offset, _ = self.camera
        values = (np.asarray(values, float) - offset) / gain / self.peak
        return np.log(values) if self.noise == "speckle" else values

    @functools.cached_property
    def _grid(self):
        if self.boundary == "open" and self.blur:
            return open_grid(self.shape, open_pads([*self.kernels.values()]))
        return self.shape

    @property
    def _periodic(self):
        return self.boundary == "periodic" or self._grid != self.shape

    @functools.cached_property
    def _frame(self):
        """The flat indices of the frame among all channels' grids."""
        indices = np.arange(self.channels * math.prod(self._grid)).reshape(-1, *self._grid)
        return indices[(..., *map(slice, self.shape))].ravel()

    @functools.cached_property
    def _forward(self):
        """The matrix from the unknown image to the trusted voxels."""
        whole = sparse.eye(self.channels * math.prod(self._grid))
        if self.blur:
            blocks = np.full((self.channels,) * 2, None)
            for pair, kernel in self.kernels.items():
                boundary = "periodic" if self._periodic else self.boundary
                blocks[pair] = blur_matrix(kernel, self._grid, boundary)
            whole = sparse.bmat(blocks)
        return whole.tocsr()[self._frame[~self.mask.ravel()]]

    @property
    def _data(self):
        return self._inward(self.image)[~self.mask]

    @property
    def _radius(self):
        """How far the prediction may lie from the data, where that is a constraint."""
        if self.noise == "exact":
            return 0.0
        decibels = 10 * np.log10(self.image[~self.mask].var() / self.sigma**2)
        return math.sqrt((0.99 - 0.0009 * decibels) * self._data.size) * self.sigma / self.peak

    @property
    def constrained(self):
        return self.noise in ("exact", "discrepancy")

    def _data_term(self, image):
        predicted, data = self._forward @ image, self._data
        if self.noise in ("poisson", "camera"):
            shift = (self.camera[2] / self.camera[0]) ** 2 / self.peak
            counts = np.maximum(data + shift, 0)
            seen = counts > 0
            # A mean of zero is allowed where nothing was counted, up to rounding.
            empty = cp.sum(predicted[~seen] + shift) if not seen.all() else 0
            return cp.sum(cp.kl_div(counts[seen], predicted[seen] + shift)) + empty
        if self.noise == "speckle":
            return cp.sum(predicted - data + cp.exp(data - predicted) - 1)
        if self.noise == "impulse":
            return cp.norm1(predicted - data)
        if self.noise == "gaussian":
            return cp.sum_squares(predicted - data) * self.peak / (2 * self.sigma)
        return 0

    def _prior_term(self, image):
        scales = [min(self.spacing) / size for size in self.spacing]
        forward, backward, second = differences(self._grid, scales, self._periodic)
        voxels, ndim = math.prod(self._grid), len(scales)
        planes = [image[c * voxels : (c + 1) * voxels] for c in range(self.channels)]
        every = range(self.channels)
        total = 0
        for group in [every] if self.coupled else [[c] for c in every]:

            def lengths(matrices, group=group):
                return cp.norm(cp.vstack([m @ planes[c] for m in matrices for c in group]), axis=0)

            if self.prior == "anisotropic":
                total += sum(cp.sum(lengths([matrix])) for matrix in forward)
            elif self.prior == "tgv":
                slopes, bends = [], []
                for channel in group:
                    field = [cp.Variable(voxels) for _ in scales]
                    slopes += [d @ planes[channel] - p for d, p in zip(forward, field, strict=True)]
                    for a, b in itertools.product(range(ndim), repeat=2):
                        bends.append((backward[a] @ field[b] + backward[b] @ field[a]) / 2)
                total += cp.sum(cp.norm(cp.vstack(slopes), axis=0))
                total += 2 * cp.sum(cp.norm(cp.vstack(bends), axis=0))
            else:
                share = {"tv": 0, "hessian": 1, "blend": 0.3}.get(self.prior)
                if share is None:
                    share = self._edge_weights(group, forward, scales)
                curvatures = hessian_matrices(forward, backward, second)
                for weights, matrices in ((1 - share, forward), (share, curvatures)):
                    if np.any(weights):
                        total += cp.sum(cp.multiply(weights, lengths(matrices)))
        return total

    def _edge_weights(self, group, forward, scales):
        assert not self.masked, "the edge weights depend on how the holes are filled"
        assert self._grid == self.shape, "the edge weights depend on how the pad is filled"
        mode = "wrap" if self._periodic else "reflect"
        data = self._inward(self.image)
        smooth = [ndimage.gaussian_filter(data[c], scales, mode=mode).ravel() for c in group]
        return 1 / (1 + 50 * np.linalg.norm([d @ s for d in forward for s in smooth], axis=0))

    def _least(self, framed=None):
        """Minimise over whatever `framed`, the image in the frame, leaves free."""
        size = self.channels * math.prod(self._grid)
        constraints = []
        if framed is None:
            image = free = cp.Variable(size)
            if self.constrained:
                error = self._forward @ image - self._data
                constraints += [cp.norm(error) <= self._radius if self._radius else error == 0]
            if self.noise in ("poisson", "camera"):
                constraints += [
                    self._forward @ image >= -((self.camera[2] / self.camera[0]) ** 2) / self.peak
                ]
        elif size == framed.size:
            image, free = cp.Constant(framed), None
        else:
            assert not self.constrained, "a fixed frame may leave the constraint out of reach"
            free, pad = cp.Variable(size - framed.size), np.delete(np.arange(size), self._frame)
            places = sparse.eye(size).tocsc()
            image = places[:, self._frame] @ framed + places[:, pad] @ free
        if self.bounded and free is not None:
            low, high = self._inward(self.bounds)
            constraints += [free >= low, free <= high]
        objective = self._data_term(image) + self.strength * self._prior_term(image)
        if not objective.variables():
            return float(objective.value), framed
        problem = cp.Problem(cp.Minimize(objective), constraints)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "May be inaccurate" is far finer than our tolerance.
            problem.solve(cp.CLARABEL)
        assert problem.status.startswith("optimal"), problem.status
        return problem.value, image.value[self._frame]

    @functools.cached_property
    def _optimum(self):
        return self._least()

    def gap(self, image):
        """Return how far `image` is from the optimum: in relative objective, or in feasibility."""
        framed = self._inward(image).ravel()
        misses = [abs(self._least(framed)[0] / self._optimum[0] - 1)]
        if self.constrained:
            distance = np.linalg.norm(self._forward @ framed - self._data)
            misses.append((distance - self._radius) / (self._radius or np.linalg.norm(self._data)))
        if self.bounded:
            low, high = self._inward(self.bounds)
            misses += [low - framed.min(), framed.max() - high]
        return max(misses)
