"""Run the GPU's kernels in Numba's CUDA simulator, on the stand-in's arrays.

The simulator is chosen when Numba is imported, so this needs a process of its own.
"""

import sys
import warnings

import numpy as np
from gpu import stand_in
from gpu.cases import NOISES, PSF, assert_same, scene
from numba import config, cuda

import napari_restore as nr
from napari_restore.backend import cpu, gpu, kernels, self_test

assert config.ENABLE_CUDASIM
sys.modules.update(stand_in.modules()[1])
cupy = sys.modules["cupy"]
warnings.filterwarnings("error", "The fused GPU kernels")


def as_cuda_array(array, sync=True):
    """Share the stand-in's memory, which the simulator cannot do by itself."""
    assert not sync
    assert array.flags.c_contiguous
    return cuda.devicearray.FakeCUDAArray(array.storage)


cuda.as_cuda_array = as_cuda_array
# Every simulated thread is a real one, so start few, yet several in each of several blocks.
gpu._LEAST_BLOCKS = 3

for kernel, arguments, expected in self_test.cases():
    host, device = (
        [xp.array(each) if np.ndim(each) else each for each in arguments] for xp in (np, cupy)
    )
    cpu.launch(kernel, 3, 35, *host)
    gpu.launch(kernel, 3, 35, *device)
    for position in expected:
        assert_same(device[position].get(), host[position], 1e-5)
assert gpu.compiled.cache_info().currsize == len(kernels.KERNELS)
print("kernels equal")

launches = gpu.compiled.cache_info().hits
image = scene(shape=(6, 7))
settings = {"noise": NOISES["poisson"], "prior": "hessian", "strength": 0.1, "tolerance": 0}
settings |= {"boundary": "periodic", "max_iterations": 7}
found, expected = (nr.restore(image, PSF, device=name, **settings) for name in ("gpu", "cpu"))
assert gpu.compiled.cache_info().hits - launches > 7 * len(kernels.KERNELS)
assert_same(found.image, expected.image, 1e-4)
print("restoration equal")
