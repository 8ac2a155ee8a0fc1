"""Compile every kernel for a GPU, with no driver, and print the PTX by name as JSON."""

import json

from numba import cuda
from numba.cuda.typing.typeof import typeof

from napari_restore.backend import gpu, self_test

examples = {kernel: arguments for kernel, arguments, _ in self_test.cases()}
listings = {}
for kernel, arguments in examples.items():
    signature = tuple(typeof(each) for each in (0, 1, *arguments))
    listing, _ = cuda.compile_ptx(gpu.compiled(kernel).py_func, signature, cc=(7, 5))
    listings[kernel.__name__] = listing
print(json.dumps(listings))
