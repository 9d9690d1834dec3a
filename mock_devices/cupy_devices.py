"""A `cupy` with two devices, on NumPy, under the real adapter and the real array-api-compat.

It has only the names of the real wheel, and checks calls against their signatures. Like CuPy it
computes on the current device alone, takes no NumPy operand, and gives NaN where LAPACK fails,
unless it is told to raise.
"""

import functools
import inspect
import math
import sys
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType, SimpleNamespace

import array_api_compat
import cupy as real
import cupyx as real_extras
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh

from .ledger import Ledger

_SWAPPED = ("cupy", "array_api_compat.cupy", "subspace_gpu.backends._cupy")
_VIEWS = {"reshape", "transpose", "broadcast_to", "flip", "diagonal", "moveaxis", "expand_dims"}
_WAITING = {"argpartition", "partition", "nonzero", "flatnonzero", "unique", "bincount"}
_FACTORISATIONS = {"eigh", "svd"}  # which read an error code
_BATCHED_LU = 256  # rows of a matrix, beyond which `solve` loops over a batch in Python
_FLOAT32_SUMS = 16  # CUBLAS_MATH_DISALLOW_REDUCED_PRECISION_REDUCTION

_current = ContextVar("device", default=0)
_state = SimpleNamespace(ledger=None, compute_type=0, math_mode=0)
_signature = functools.cache(inspect.signature)


class Device:
    __hash__ = None

    def __init__(self, number=None):
        self.id = _current.get() if number is None else int(number)
        self._tokens = []

    def __int__(self):
        return self.id

    def __eq__(self, other):
        return isinstance(other, Device) and self.id == other.id

    def __enter__(self):
        self._tokens.append(_current.set(self.id))
        return self

    def __exit__(self, *_):
        _current.reset(self._tokens.pop())


class OutOfMemoryError(MemoryError):
    pass


def _wrapped(x, device=None):
    if isinstance(x, tuple | list):
        return tuple(_wrapped(item, device) for item in x)
    if isinstance(x, np.ndarray | np.generic):
        return ndarray(np.asarray(x), _current.get() if device is None else device)
    return x


def _bare(x):
    if isinstance(x, ndarray):
        if x._device != _current.get():
            raise ValueError(
                f"The device where the array resides ({x._device}) is different from the current "
                f"device ({_current.get()})."
            )
        return x._values
    if isinstance(x, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(x)(map(_bare, x)) if type(x) in (tuple, list) else x


def reports_failures():
    return real_extras.geterr()["linalg"] == "raise"


def _calls(function, args):
    loops = function is np.linalg.solve and args[0].shape[-1] > _BATCHED_LU
    return math.prod(args[0].shape[:-2]) if loops else 1


def _matmul(A, B):
    """Unless it is told not to, cuBLAS may split a float16 product and add the parts in float16."""
    if A.dtype != np.float16:
        return A @ B
    parts = 1 if _state.math_mode & _FLOAT32_SUMS else -(-A.shape[-1] // 8)
    pairs = zip(np.array_split(A, parts, axis=-1), np.array_split(B, parts, axis=-2), strict=True)
    return sum((a.astype("f") @ b.astype("f")).astype(A.dtype) for a, b in pairs)


def _cholesky(A):
    """A matrix of a batch that is not definite spoils only its own factor."""
    is_definite = np.linalg.eigvalsh(A)[..., :1, None] > 0
    harmless = np.where(is_definite, A, np.eye(*A.shape[-2:], dtype=A.dtype))
    return np.where(is_definite, np.linalg.cholesky(harmless), np.nan)


def _solve_triangular(L, B, trans="N", lower=False):
    L = np.tril(L) if lower else np.triu(L)
    return np.linalg.solve(L.mT if trans == "T" else L, B)


def _kernel(function, waits=0):
    def launch(*args, **options):
        for _ in range(_calls(function, args)):
            _state.ledger.launch()
        _state.ledger.waits += waits
        _state.ledger.sorted_entries += args[0].size if function in (np.sort, np.argsort) else 0
        args, options = _bare(args), {name: _bare(x) for name, x in options.items()}
        with np.errstate(all="ignore"):
            try:
                return _wrapped(function(*args, **options))
            except np.linalg.LinAlgError:
                if reports_failures():
                    raise
                A = args[0]
                harmless = np.broadcast_to(np.eye(*A.shape[-2:], dtype=A.dtype), A.shape)
                parts = function(harmless, *args[1:], **options)
                spoilt = [x * np.nan for x in parts] if isinstance(parts, tuple) else parts * np.nan
                return _wrapped(spoilt)

    return launch


def _view(function):
    return lambda x, *args, **options: _wrapped(function(x._values, *args, **options), x._device)


class ndarray:
    __array_ufunc__ = __hash__ = None

    def __init__(self, values, device):
        self._values, self._device, owner = values, device, values
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if not _state.ledger.hold(owner, owner.nbytes):
            raise OutOfMemoryError(f"Out of memory allocating {owner.nbytes:,} bytes.")

    def __getattr__(self, name):
        if name not in ("shape", "dtype", "ndim", "size", "T", "mT", "real", "imag"):
            raise AttributeError(name)
        found = getattr(self._values, name)
        return _wrapped(found, self._device) if isinstance(found, np.ndarray) else found

    @property
    def device(self):
        return Device(self._device)

    reshape, ravel = _view(np.ndarray.reshape), _view(np.ndarray.ravel)
    copy = _kernel(np.ndarray.copy)

    def astype(self, dtype, copy=True):
        if not copy and self.dtype == dtype:
            return self
        return _kernel(np.ndarray.astype)(self, dtype)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index):
        if not _arrays_in(index):
            return _wrapped(self._values[_bare(index)], self._device)
        return _kernel(np.ndarray.__getitem__, _masks_in(index))(self, index)

    def __setitem__(self, index, values):
        _kernel(np.ndarray.__setitem__, _masks_in(index))(self, index, values)


def _arrays_in(index):
    return [x for x in (index if isinstance(index, tuple) else [index]) if isinstance(x, ndarray)]


def _masks_in(index):
    return sum(x.dtype == bool for x in _arrays_in(index))


def _add_operators():
    def in_place(name):
        def method(self, other):
            _kernel(getattr(np.ndarray, name))(self, other)
            return self

        return method

    for name in ("bool", "int", "float", "index"):
        setattr(ndarray, f"__{name}__", _kernel(getattr(np.ndarray, f"__{name}__"), waits=1))
    for name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "invert", "abs"):
        setattr(ndarray, f"__{name}__", _kernel(getattr(np.ndarray, f"__{name}__")))
    for name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or"):
        for form in (f"__{name}__", f"__r{name}__"):
            setattr(ndarray, form, _kernel(getattr(np.ndarray, form)))
        setattr(ndarray, f"__i{name}__", in_place(f"__i{name}__"))
    ndarray.__matmul__ = _kernel(_matmul)


def _asarray(x, dtype=None, order=None):
    if not isinstance(x, ndarray):
        x = np.array(x, dtype, order=order or "K")
        _state.ledger.bytes_up += x.nbytes
        return _wrapped(x)
    copy = None if x._device == _current.get() else True
    return _wrapped(np.array(x._values, dtype, order=order or "K", copy=copy))


def _asnumpy(x):
    if isinstance(x, ndarray):
        _state.ledger.download(x._values.nbytes)
        return x._values.copy()
    return np.asarray(x)


def _diagonal(x, **axes):
    """Unlike NumPy's, CuPy's can be written to."""
    view = x._values.diagonal(**axes)
    view.flags.writeable = True
    return _wrapped(view, x._device)


class _Pool:
    """It is as large as the ledger's peak, until its free blocks are released."""

    def get_limit(self):
        return 0

    def used_bytes(self):
        return _state.ledger.live

    def total_bytes(self):
        return _state.ledger.peak

    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        _state.ledger.peak = _state.ledger.live


class _CSRMatrix:
    has_canonical_format = False

    def __init__(self, parts, shape=None):
        self._matrix = scipy.sparse.csr_array(_bare(parts), shape=shape)

    def __matmul__(self, V):
        assert self._matrix.has_canonical_format or not self.has_canonical_format
        product = _kernel(
            lambda V: np.asfortranarray(self._matrix @ V), not self.has_canonical_format
        )
        return product(V)


def _checked(original, replacement):
    def call(*args, **options):
        if inspect.isfunction(original):
            _signature(original).bind(*args, **options)
        return replacement(*args, **options)

    return call


def _module(name, **contents):
    module = ModuleType(name)
    vars(module).update(contents, __path__=[])
    return module


def _mirror(source, numpy):
    """The public names of one of CuPy's modules, with NumPy's functions behind them."""
    module = _module(source.__name__)
    for name, original in vars(source).items():
        if name.startswith("_") or isinstance(original, ModuleType):
            continue
        function = vars(numpy).get(name)
        if callable(function) and function is not original and not isinstance(function, type):
            waits = name in _WAITING | _FACTORISATIONS
            original = _checked(
                original, _view(function) if name in _VIEWS else _kernel(function, waits)
            )
        setattr(module, name, original)
    return module


@functools.cache
def _modules():
    _add_operators()
    cupy = _mirror(real, np)
    cupy.__version__ = real.__version__
    cupy.linalg, cupy.fft = _mirror(real.linalg, np.linalg), _mirror(real.fft, np.fft)
    cupy.ndarray, cupy.asarray, cupy.asnumpy = ndarray, _checked(real.asarray, _asarray), _asnumpy
    cupy.diagonal, cupy.get_default_memory_pool = _checked(real.diagonal, _diagonal), _Pool
    runtime = SimpleNamespace(
        CUDARuntimeError=RuntimeError,
        deviceSynchronize=lambda: None,
        getDevice=_current.get,
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda _: {"name": b"Mock device", "major": 8, "minor": 0},
        is_hip=False,
        memGetInfo=lambda: (min(_state.ledger.capacity, 2**34) - _state.ledger.live, 2**34),
    )
    cublas = SimpleNamespace(
        getMathMode=lambda _: _state.math_mode,
        setMathMode=lambda _, mode: setattr(_state, "math_mode", mode),
    )
    cupy.cuda = _module("cupy.cuda", Device=Device, runtime=runtime, cublas=cublas)
    cupy.cuda.get_cublas_handle = lambda: 0
    cupy.linalg.cholesky = _checked(real.linalg.cholesky, _kernel(_cholesky))
    cupy._core = SimpleNamespace(
        _routines_linalg=real._core._routines_linalg,
        get_compute_type=lambda _: _state.compute_type,
        set_compute_type=lambda _, kind: setattr(_state, "compute_type", kind),
    )
    sparse = _module("cupyx.scipy.sparse", csr_matrix=_CSRMatrix)
    solvers = _module(
        "cupyx.scipy.sparse.linalg", eigsh=_kernel(lambda A, k, **how: eigsh(A._matrix, k, **how))
    )
    linalg = _module("cupyx.scipy.linalg", solve_triangular=_kernel(_solve_triangular))
    scipy = _module("cupyx.scipy", sparse=sparse, linalg=linalg)
    cupyx = _module("cupyx", scipy=scipy, errstate=real_extras.errstate)
    device = _module("cupy.cuda.device", Device=Device)
    found = cupy, cupy.linalg, cupy.fft, cupy.cuda, device, cupyx, scipy, sparse, solvers, linalg
    return {module.__name__: module for module in found}


def _swap(modules):
    """Replace CuPy, and all that has imported it. Returns what was there."""
    before = {
        name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith(_SWAPPED)
    }
    sys.modules.update(modules)
    vars(array_api_compat).pop("cupy", None)
    return before


@contextmanager
def cupy_devices(**options):
    """Make `import cupy` give the mock device, and give its `Ledger`, which takes the options."""
    _state.ledger = Ledger(**options)
    before = _swap(_modules())
    try:
        yield _state.ledger
    finally:
        _modules().update(_swap(before))
