"""A strict stand-in for CuPy, which computes with NumPy.

It offers only the functions, methods and keywords that the installed CuPy has. It refuses to mix
with host arrays or to turn into one, and it counts transfers and memory.
"""

import functools
import inspect
import numbers
import operator
import re
import traceback
import types
import weakref
from collections import Counter

import cupy as real
import cupyx.scipy.fft
import cupyx.scipy.ndimage
import numpy as np
import scipy.fft
import scipy.ndimage

REAL_FFT, REAL_NDIMAGE = cupyx.scipy.fft, cupyx.scipy.ndimage

# These take host data.
UPLOADS = {"array", "asarray", "asanyarray"}
# These need no array on the device.
WITHOUT_ARRAYS = {"arange", "empty", "eye", "full", "linspace", "ones", "result_type", "zeros"}
# These return numbers that the host has without asking the device.
ON_HOST = {"iscomplexobj", "isrealobj", "may_share_memory", "ndim", "shape", "size"}
# These make views, or leave new memory as it is.
WITHOUT_LAUNCH = {"broadcast_to", "empty", "empty_like", "reshape", "transpose", "view"}
# These wait for a value from the device, to size their result or to warn of NaN.
WAITING = {"argwhere", "bincount", "flatnonzero", "nanmax", "nanmin", "nonzero", "unique"}


class Device:
    """The books of the pretended GPU.

    `reads` lists where each was made, as "module:function". `uploads` lists their sizes. `doubles`
    has the size of the largest float64 array that each place made. `operations` counts the calls
    that launch at least one kernel. `plans` holds the work area of each FFT plan that is cached,
    and `cached` is what the pool keeps of the arrays that were freed.
    """

    def __init__(self, capacity=10**10):
        self.capacity, self.used, self.peak, self.refusals = capacity, 0, 0, 0
        self.reads, self.uploads, self.doubles = [], [], Counter()
        self.probes = self.releases = self.operations = self.limit = self.pooled = 0
        self.plans, self.most_plans = {}, 16
        self._owners = set()

    def book(self, values):
        """Count the memory behind a new array."""
        while isinstance(values.base, np.ndarray):
            values = values.base
        if id(values) in self._owners:
            return
        if self.used + values.nbytes > min(self.capacity, self.limit or self.capacity):
            self.refusals += 1
            raise real.cuda.memory.OutOfMemoryError(values.nbytes, self.used)
        if values.dtype in (np.float64, np.complex128):
            place = caller()
            self.doubles[place] = max(self.doubles[place], values.size)
        self._owners.add(id(values))
        self.used += values.nbytes
        self.peak, self.pooled = max(self.peak, self.used), max(self.pooled, self.used)
        weakref.finalize(values, self._free, id(values), values.nbytes).atexit = False

    @property
    def cached(self):
        return self.pooled - self.used

    def plan(self, name, array):
        """Find or make the plan of a transform. It keeps a work area as large as the array."""
        key = (name.replace("ifft", "fft"), array.shape, array.dtype)
        area = self.plans.pop(key, None)
        self.plans[key] = wrap(np.empty_like(array.storage)) if area is None else area
        while len(self.plans) > self.most_plans:
            del self.plans[next(iter(self.plans))]

    def _free(self, owner, size):
        self._owners.remove(owner)
        self.used -= size


device = Device()


def caller():
    for frame, _ in traceback.walk_stack(None):
        module = frame.f_globals.get("__name__", "")
        if module.startswith("napari_restore") and not module.endswith(".arrays"):
            return f"{module.rpartition('.')[2]}:{frame.f_code.co_name}"
    return "outside"


def wrap(result):
    if isinstance(result, tuple | list):
        return type(result)(wrap(each) for each in result)
    if not isinstance(result, np.ndarray | np.generic | numbers.Number):
        return result
    array = object.__new__(ndarray)
    array.storage = np.asarray(result)
    if array.storage.dtype.char not in "?bhilqBHILQefdFD":
        raise ValueError(f"Unsupported dtype {array.storage.dtype}")
    device.book(array.storage)
    return array


def unwrap(value):
    if isinstance(value, tuple | list):
        return type(value)(unwrap(each) for each in value)
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type numpy.ndarray: a host array met a device array")
    return value.storage if isinstance(value, ndarray) else value


def operand(value):
    if not isinstance(value, ndarray | np.ndarray | np.generic | numbers.Number):
        raise TypeError(f"Unsupported type {type(value)}")
    return unwrap(value)


def holds_arrays(value):
    if isinstance(value, tuple | list):
        return bool(value) and all(holds_arrays(each) for each in value)
    return isinstance(value, ndarray)


@functools.cache
def signature(function):
    """Return the parameters of one of CuPy's functions. Compiled ones have them in their doc."""
    if isinstance(function, real.ufunc):
        inputs = "".join(f"x{number}, " for number in range(function.nin))
        text = f"{inputs}/, out=None, *, dtype=None, casting=None"
    else:
        try:
            return inspect.signature(function)
        except ValueError:
            listed = re.match(r"[\w.]+\((.*)\)", function.__doc__)[1].split(", ")
            # "int axis=-1" becomes "axis=None".
            text = ", ".join(re.sub("=.*", "=None", each).split()[-1] for each in listed)
    return inspect.signature(eval(f"lambda {text}: None"))


def twin(name, theirs, ours):
    """Return a function that takes what CuPy's `theirs` takes, and computes with `ours`."""

    def function(*arguments, **options):
        given = signature(theirs).bind(*arguments, **options).arguments
        if isinstance(theirs, real.ufunc):
            for each in arguments[: theirs.nin]:
                operand(each)
        elif name in UPLOADS and not holds_arrays(arguments[0]):
            copy = np.array(arguments[0], given.get("dtype"), order=given.get("order"))
            device.uploads.append(copy.size)
            return wrap(copy.astype(copy.dtype.newbyteorder("="), copy=False))
        elif name not in WITHOUT_ARRAYS and not holds_arrays(arguments[name == "einsum"]):
            raise TypeError(f"cupy's {name} needs an array on the device")
        if "weights" in given and not holds_arrays(given["weights"]):
            raise TypeError(f"cupy's {name} needs its weights on the device")
        if name in WAITING or (name == "where" and len(arguments) == 1):
            device.reads.append(caller())
        if "overwrite_x" in signature(theirs).parameters:
            device.plan(name, arguments[0])
            # An N-D transform needs a contiguous array, and one to real values destroys it.
            destroys = name == "irfftn" and not given.get("overwrite_x")
            if destroys or not arguments[0].flags.c_contiguous:
                arguments = (arguments[0].copy(), *arguments[1:])
            if name.startswith("rfft") and arguments[0].data.ptr % (2 * arguments[0].itemsize):
                raise RuntimeError("CUFFT_INVALID_VALUE: real input must be aligned like complex")
            device.operations += name.startswith("i") and given.get("norm") != "forward"
        result = ours(*unwrap(arguments), **{key: unwrap(each) for key, each in options.items()})
        if name in ON_HOST:
            return result
        device.operations += name not in WITHOUT_LAUNCH
        # Like CuPy, hand back the very array that was written to.
        for each in (*arguments, *options.values()):
            if isinstance(each, ndarray) and each.storage is result:
                return each
        return wrap(result)

    return function


class ndarray:
    """An array that pretends to be on a GPU. `storage` is for the tests alone."""

    __slots__ = ("storage",)
    __array_priority__ = 100
    __hash__ = None

    def __getattr__(self, name):
        theirs = getattr(real.ndarray, name)
        if name.startswith("_") or name in ("flat", "base"):
            raise AttributeError(name)
        if name == "data":
            return part(real.cuda.MemoryPointer, ptr=self.storage.ctypes.data)
        if name in ("T", "imag", "mT", "real"):
            return wrap(getattr(self.storage, name))
        if not callable(theirs):
            return getattr(self.storage, name)
        if name in ("item", "tobytes", "tolist"):
            device.reads.append(caller())
            return getattr(self.storage, name)
        return functools.partial(twin(name, theirs, getattr(np.ndarray, name)), self)

    def get(self):
        device.reads.append(caller())
        return self.storage.copy(order="C")

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if method != "__call__":
            return NotImplemented
        if "out" in options:
            (options["out"],) = options["out"]
        return getattr(TOP, ufunc.__name__)(*inputs, **options)

    def __array_function__(self, function, kinds, arguments, options):
        if function.__module__ != "numpy" or np.ndarray in kinds:
            return NotImplemented
        return getattr(TOP, function.__name__)(*arguments, **options)

    def __len__(self):
        return len(self.storage)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def _index(self, index):
        parts = []
        for part in index if isinstance(index, tuple) else (index,):
            if isinstance(part, np.ndarray | list):
                device.uploads.append(np.size(part))
            elif isinstance(part, ndarray) and part.dtype == bool:
                device.reads.append(caller())  # CuPy counts the mask's voxels on the host.
            parts.append(part.storage if isinstance(part, ndarray) else part)
        return tuple(parts)

    def __getitem__(self, index):
        return wrap(self.storage[self._index(index)])

    def __setitem__(self, index, value):
        device.operations += 1
        self.storage[self._index(index)] = operand(value)


def _add_operators():
    def binary(function, reflected=False, in_place=False):
        def method(self, other):
            pair = (self.storage, operand(other))
            device.operations += 1
            result = function(*(pair[::-1] if reflected else pair))
            return self if in_place else wrap(result)

        return method

    def unary(function):
        return lambda self: wrap(function(self.storage))

    def read(function):
        return lambda self, *arguments: function(self.get(), *arguments)

    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
        function = getattr(operator, f"__{name}__")
        setattr(ndarray, f"__{name}__", binary(function))
        setattr(ndarray, f"__r{name}__", binary(function, reflected=True))
        setattr(ndarray, f"__i{name}__", binary(getattr(operator, f"__i{name}__"), in_place=True))
    for name in ("lt", "le", "gt", "ge", "eq", "ne", "matmul"):
        setattr(ndarray, f"__{name}__", binary(getattr(operator, name)))
    for name in ("neg", "pos", "abs", "invert"):
        setattr(ndarray, f"__{name}__", unary(getattr(operator, name)))
    for function in (bool, int, float, complex, format):
        setattr(ndarray, f"__{function.__name__}__", read(function))


_add_operators()


def module(name, theirs, ours, **members):
    """Make a module with `members`, and a twin of each other function that `theirs` has."""

    def find(attribute):
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        original, replacement = getattr(theirs, attribute), getattr(ours, attribute)
        if inspect.ismodule(original):
            raise AttributeError(f"The stand-in has no {name}.{attribute} yet")
        if isinstance(original, type) or not callable(original):
            return replacement
        return twin(attribute, original, replacement)

    made = types.ModuleType(name)
    vars(made).update(members, __getattr__=find, __path__=[])
    return made


def part(theirs, **members):
    """Make a namespace of `members`, each of which CuPy's `theirs` must have too."""
    for name in members:
        getattr(theirs, name)
    return types.SimpleNamespace(**members)


TOP = module("cupy", real, np)


def modules(capacity=10**10):
    """Start a new device, and return it with the entries for `sys.modules`."""
    global device
    books = device = Device(capacity)

    def count_devices():
        books.probes += 1
        return 1

    def release():
        books.releases += 1
        books.pooled = books.used

    pool = part(
        real.cuda.MemoryPool,
        free_bytes=lambda: books.cached,
        used_bytes=lambda: books.used,
        total_bytes=lambda: books.pooled,
        free_all_blocks=release,
        get_limit=lambda: books.limit,
        set_limit=lambda size: setattr(books, "limit", size),
    )
    runtime = part(
        real.cuda.runtime,
        getDeviceCount=count_devices,
        getDevice=lambda: 0,
        getDeviceProperties=lambda number: {"name": b"Stand-in"},
        memGetInfo=lambda: (books.capacity - books.pooled, books.capacity),
    )
    plans = part(
        real.fft._cache.PlanCache,
        clear=books.plans.clear,
        get_size=lambda: books.most_plans,
        set_size=lambda size: setattr(books, "most_plans", size),
    )
    members = part(
        real,
        ndarray=ndarray,
        RawKernel=None,  # tests/gpu/test_kernels.py has one.
        asnumpy=ndarray.get,
        cuda=part(real.cuda, runtime=runtime),
        fft=part(real.fft, config=part(real.fft.config, get_plan_cache=lambda: plans)),
        linalg=module("cupy.linalg", real.linalg, np.linalg),
        get_default_memory_pool=lambda: pool,
    )
    fft = module("cupyx.scipy.fft", REAL_FFT, scipy.fft)
    ndimage = module("cupyx.scipy.ndimage", REAL_NDIMAGE, scipy.ndimage)
    science = module("cupyx.scipy", None, None, fft=fft, ndimage=ndimage)
    made = [
        module("cupy", real, np, **vars(members)),
        module("cupyx", None, None, scipy=science),
        science,
        fft,
        ndimage,
    ]
    return books, {each.__name__: each for each in made}
