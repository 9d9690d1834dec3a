"""JAX's GPU path, run on the CPU or lowered for CUDA."""

from contextlib import contextmanager
from unittest import mock

import jax
import jax.numpy as jnp

from subspace_gpu.backends import Backend, _jax, _numpy


class _OnGPU(_jax.JaxBackend):
    is_gpu = True


def jax_as_gpu():
    """Make every JAX device take the branches and the batch sizes of a GPU.

    Batches of systems are still solved in turn, as XLA's threads on a CPU would deadlock.
    """

    def solve(backend, A, B):
        return jnp.linalg.solve(A, B) if A.ndim == 2 else _jax._solve_in_turn(A, B)

    return mock.patch.multiple(_jax.JaxBackend, is_gpu=True, solve=solve)


@contextmanager
def cuda_lowering():
    """Lower each compiled step that a NumPy fit calls. Gives the steps' texts, by name."""
    gpu, lowered, seen, running = _OnGPU(jnp, jax.devices("cpu")[0]), {}, set(), []

    def compile(backend, function):
        def step(backend, *args, **constants):
            # One shape for each kind of call; a step within a step is part of it.
            kinds = [getattr(x, "dtype", type(x)) for x in jax.tree.leaves(args)]
            branches = [x for x in constants.values() if type(x) is not int]
            key = function, str(jax.tree.structure(args)), *kinds, repr(branches)
            if not running and key not in seen:
                seen.add(key)
                with gpu.scope():
                    traced = gpu.compile(function).trace(gpu, *args, **constants)
                    text = traced.lower(lowering_platforms=("cuda",)).as_text()
                lowered[f"{function.__module__}.{function.__name__}"] = text
            running.append(function)
            try:
                return function(backend, *args, **constants)
            finally:
                running.pop()

        return step

    # NumPy prepares these for SciPy, so here it takes the standard's way, as JAX does.
    names = "compress", "sparse", "sparse_product"
    standard = {name: getattr(Backend, name) for name in names}
    with mock.patch.multiple(_numpy.NumPyBackend, compile=compile, **standard):
        yield lowered
