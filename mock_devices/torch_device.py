"""A PyTorch device that is not the CPU. Its tensors wrap CPU tensors, and may not mix with them."""

import functools
import math
import time
from contextlib import contextmanager
from unittest import SkipTest, mock

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode

from subspace_gpu.backends import _torch as adapter

from . import DEVICE
from .ledger import Ledger

_FREE = {"empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view", "lift_fresh"}
_WAITING = {  # on CUDA, for a value, a shape or an error code
    *("_local_scalar_dense", "nonzero", "masked_select", "bincount", "_unique2"),
    *("_linalg_check_errors", "_linalg_eigh", "_linalg_svd"),
}
_GATHERS = {"index_select", "embedding", "gather", "index"}
_SCATTERS = {"scatter_", "index_put_"}
_LU = {"_linalg_solve_ex", "_linalg_slogdet"}
_FACTORISATIONS = {  # and their operations for each entry and column
    **{"_linalg_eigh": 10, "_linalg_svd": 20, "linalg_qr": 4},
    **dict.fromkeys(_LU, 1),
    **dict.fromkeys(("linalg_cholesky_ex", "linalg_solve_triangular"), 1 / 3),
}
_LAPACK_SLOWDOWN = 20  # of a factorisation's operations, against those of a product
_SORT_PASSES = 8


class _Tensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, inner):
        tensor = cls._make_wrapper_subclass(
            cls,
            inner.shape,
            strides=inner.stride(),
            storage_offset=inner.storage_offset(),
            dtype=inner.dtype,
            device=DEVICE,
        )
        tensor.inner = inner
        return tensor

    def numpy(self, force=False):
        if not force:
            raise TypeError(f"can't convert a {DEVICE} tensor to numpy.")
        return self.cpu().numpy()

    @classmethod
    def __torch_dispatch__(cls, *_):
        raise RuntimeError("A mock device tensor has outlived its device.")


class _Device(TorchDispatchMode):
    def __init__(self, ledger):
        super().__init__()
        self.ledger = ledger

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # nothing is compiled, and the guard against it is slow

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        start = time.perf_counter()
        try:
            return self._run(operation, args, dict(kwargs or {}))
        finally:
            self.ledger.own_seconds += time.perf_counter() - start

    def _run(self, operation, args, kwargs):
        name, inputs = operation.overloadpacket.__name__, _tensors([args, list(kwargs.values())])
        here = any(isinstance(x, _Tensor) for x in inputs)
        hosted = [x for x in inputs if not isinstance(x, _Tensor) and x.ndim]
        if here and hosted and name != "copy_":
            raise RuntimeError(f"Expected all tensors to be on the same device in {operation}.")
        stays = isinstance(args[0], _Tensor) if name == "copy_" else here
        if kwargs.get("device") is not None:
            stays, kwargs["device"] = kwargs["device"].type != "cpu", torch.device("cpu")
        work = _half_product if name == "mm" and inputs[0].dtype == torch.float16 else operation
        result = work(*_bare(args), **{key: _bare(x) for key, x in kwargs.items()})

        if stays and hosted:
            self.ledger.bytes_up += hosted[0].nbytes
        elif here and not stays:
            self.ledger.download(result.nbytes)
        elif stays and not operation.is_view and name not in _FREE:
            masked = name.startswith("index") and any(x.dtype == torch.bool for x in inputs[1:])
            self.ledger.waits += name in _WAITING or masked
            if name in _LU and min(math.prod(inputs[0].shape[:-2]), inputs[0].shape[-1]) > 16:
                self.ledger.waits += 2  # before and after MAGMA, in BatchLinearAlgebra.cpp
            self.ledger.sorted_entries += inputs[0].numel() if name == "sort" else 0
            self.ledger.launch(*_work(name, _bare(inputs), _tensors(result)))
            if name in _FACTORISATIONS:
                self.ledger.factorise(inputs[0].shape, iterative=name in _WAITING)
        if operation._schema.is_mutable and isinstance(result, torch.Tensor):
            return kwargs.get("out", args[0])
        return self._wrapped(result) if stays else result

    def _wrapped(self, x):
        if isinstance(x, list | tuple):
            return type(x)(map(self._wrapped, x))
        if not isinstance(x, torch.Tensor):
            return x
        if not self.ledger.hold(x.untyped_storage(), x.untyped_storage().nbytes()):
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return _Tensor(x)


class _Taped(_Device):
    """It fills an empty tape with each call's result, and answers from a full one."""

    def __init__(self, ledger, tape):
        super().__init__(ledger)
        self.tape, self.answers = tape, iter(tape) if tape else None

    def _run(self, operation, args, kwargs):
        if self.answers is None:
            return self._record(operation, args, kwargs)
        taped, result = next(self.answers)
        if taped is not operation:
            raise RuntimeError(f"The tape has {taped}, and the fit now asks for {operation}.")
        if isinstance(result, Exception):
            raise result
        if operation._schema.is_mutable and isinstance(result, torch.Tensor):
            return kwargs.get("out", args[0])
        return _hollow(result)  # new objects, as PyTorch copies one that is held elsewhere

    def _record(self, operation, args, kwargs):
        try:
            result = super()._run(operation, args, kwargs)
        except torch.linalg.LinAlgError as error:
            self.tape.append((operation, error))
            raise
        self.tape.append((operation, _hollow(result)))
        return result


def _half_product(A, B):
    """Tensor cores add up in float32, and round the sum."""
    return (A.float() @ B.float()).half()


def _hollow(x):
    """Tensors on the device keep only their layout."""
    if isinstance(x, list | tuple):
        return type(x)(map(_hollow, x))
    if isinstance(x, _Tensor):
        return _Tensor(torch.empty_strided(x.shape, x.stride(), dtype=x.dtype, device="meta"))
    return x.clone() if isinstance(x, torch.Tensor) else x


def _tensors(x):
    if isinstance(x, list | tuple):
        return [tensor for item in x for tensor in _tensors(item)]
    return [x] if isinstance(x, torch.Tensor) else []


def _bare(x):
    if isinstance(x, list | tuple):
        return type(x)(map(_bare, x))
    return x.inner if isinstance(x, _Tensor) else x


def _work(name, inputs, outputs):
    """A kernel's operations, the bytes that it reads and writes, and whether it is in 16 bits."""
    read = sum(min(x.nbytes, x.untyped_storage().nbytes()) for x in inputs)
    written = sum(x.nbytes for x in outputs)
    if name in ("mm", "bmm", "addmm", "baddbmm", "mv"):
        return (
            2 * outputs[0].numel() * inputs[-2].shape[-1],
            read + written,
            outputs[0].itemsize == 2,
        )
    if name in _FACTORISATIONS:
        side = min(inputs[0].shape[-2:])
        flops = _FACTORISATIONS[name] * sum(x.numel() for x in inputs) * side
        return _LAPACK_SLOWDOWN * flops, read + written
    if name.startswith("_embedding_bag"):
        entries = inputs[1].numel() * inputs[0].shape[1]
        return 2 * entries, entries * inputs[0].itemsize + written
    if name in _GATHERS:
        return 0, read - min(inputs[0].nbytes, inputs[0].untyped_storage().nbytes()) + 2 * written
    if name in _SCATTERS:
        return 0, 2 * sum(x.nbytes for x in inputs[1:])
    if name in ("sort", "topk"):
        return 0, _SORT_PASSES * (read + written)
    if name.startswith("_fft"):
        return 5 * inputs[0].numel() * math.log2(inputs[0].shape[-1] ** 2 + 1), 2 * (read + written)
    return sum(x.numel() for x in outputs), read + written


@functools.cache
def _register():
    """It becomes the process's one accelerator for good, so it must not displace a real one."""
    if adapter.devices() != ["cpu"]:
        raise SkipTest("the PyTorch mock device would displace a real GPU; hide that to run it")
    if not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"):
        raise SkipTest(f"PyTorch {torch.__version__} takes no device that is written in Python")
    backend_registration._setup_privateuseone_for_python_backend("mock_device")


@contextmanager
def torch_device(tape=None, **options):
    """Make `DEVICE` exist in this thread, and give its `Ledger`, which takes the options.

    Work that is repeated with the same list as its `tape` does no arithmetic. The host then does
    only what it would beside a real card, and nothing else drives that out of its caches.
    """
    _register()
    ledger, devices = Ledger(**options), [*adapter.devices(), DEVICE]
    mode = _Device(ledger) if tape is None else _Taped(ledger, tape)
    with mock.patch.object(adapter, "devices", lambda: devices), mode:
        yield ledger
