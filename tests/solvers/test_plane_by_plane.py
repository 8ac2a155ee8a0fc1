"""Depth-varying, shaken and spanning blurs: every solver that takes a blur, against CVXPY."""

import functools
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pytest
from reference import Case, blur_matrix
from reference_planes import places, shift_matrix, stack_matrix, varying_matrix
from scipy import sparse

import napari_restore as nr
from napari_restore.model.block import restore_block
from napari_restore.model.faults import Faults
from napari_restore.operators.kernel import Cone, Kernel
from napari_restore.progress import Monitor
from napari_restore.run import Restorer
from napari_restore.solvers import ADMM, IRPAMC, LADMM, PLADMM

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@dataclass(frozen=True)
class Planes(Case):
    """A stack whose PSF has `layers`, and which may be `shaken` or have a `spanning` PSF."""

    shape: tuple[int, ...] = (4, 3, 4)
    layers: int = 1
    shaken: bool = False
    spanning: bool = False

    def __str__(self):
        flags = [name for name in ("shaken", "spanning") if getattr(self, name)]
        return "-".join([super().__str__(), f"{self.layers}layers", *flags])

    @functools.cached_property
    def _layers(self):
        size = (self.layers, 11 if self.spanning else 3, 3, 3)
        layers = 0.1 + np.random.default_rng(7).random(size) ** 4
        return tuple(layer / layer.sum() for layer in layers)

    @functools.cached_property
    def _shifts(self):
        return np.random.default_rng(8).normal(0, 0.5 * self.shaken, (self.shape[0], 2))

    @functools.cached_property
    def _grid(self):
        return (self.shape[0] + 2, 4, 5) if self.boundary == "open" else self.shape

    @functools.cached_property
    def _forward(self):
        grid, depth = self._grid, self.shape[0]
        boundary = self.boundary.replace("open", "periodic")
        matrices = [
            stack_matrix(layer, grid, depth)
            if self.spanning
            else blur_matrix(layer, grid, boundary).toarray()[: depth * grid[1] * grid[2]]
            for layer in self._layers
        ]
        whole = varying_matrix(matrices, places(grid[0], depth) / (depth - 1))
        if self.shaken:
            whole = shift_matrix(self._shifts, grid) @ whole
        return sparse.csr_array(whole[self._frame[~self.mask.ravel()]])

    @functools.cached_property
    def _model(self):
        recipe = self.restore(max_iterations=1).recipe
        (model,) = Restorer(self.image, recipe, mask=self.mask).job.models
        # A cone with no light of its own leaves the array as the whole PSF.
        cone = Cone(np.ones(1), share=0) if self.spanning else None
        layers = self._layers if self.layers > 1 else ()
        kernel = Kernel(self._layers[0], cone, layers=layers, depth=self.shape[0])
        model = model.with_blur(kernels={(0, 0): kernel}, fixed_grid=self._grid)
        return replace(model, faults=(Faults(plane_shifts=self._shifts),))

    def solve(self, solver, **changes):
        limits = {"max_iterations": 3000, "tolerance": 5e-6}
        model = replace(self._model, solver=solver, **limits | changes)
        data = np.where(self.mask, np.nan, self.image)
        whole = (slice(None),) * 4
        return restore_block(model, lambda: (data, Counter(), ()), None, whole, Monitor(None))[0]


CASES = [
    Planes("poisson", "hessian", boundary="open", bounded=True, layers=3),
    Planes("gaussian", "tgv", masked=True, layers=2),
    Planes("impulse", "tv", boundary="reflect", spaced=True, layers=2),
    Planes("camera", "blend", boundary="zero", layers=3),
    Planes("camera", "tv", boundary="open", bounded=True, shaken=True),
    Planes("impulse", "tgv", masked=True, shaken=True),
    Planes("poisson", "tv", boundary="open", bounded=True, spanning=True, shaken=True),
    Planes("gaussian", "hessian", boundary="open", spanning=True),
    Planes("gaussian", "tv", boundary="open", spanning=True, layers=2, shaken=True),
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_general_solvers_reach_the_optimum(case):
    # Each of the others meets each kind of blur.
    for solver in (ADMM(), (ADMM(fused=False), LADMM(), PLADMM())[CASES.index(case) % 3]):
        assert case.gap(case.solve(solver)) < 2e-4, solver


@pytest.mark.parametrize("blur", [{"layers": 2}, {"shaken": True}], ids=str)
def test_irpamc_reaches_the_optimum(blur):
    # With a power of 1, TV-q is anisotropic TV.
    case = Planes("gaussian", "anisotropic", **blur)
    image = case.solve(IRPAMC(max_penalty=3e3), prior=nr.TVq(1, scale=100), max_iterations=400)
    assert case.gap(image) < 1e-3


@pytest.mark.parametrize("blur", [{"layers": 2}, {"shaken": True}], ids=str)
def test_the_reference_tells_these_blurs_from_a_uniform_one(blur):
    assert Planes(**blur).gap(Planes().solve(ADMM())) > 1e-2
