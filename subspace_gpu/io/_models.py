"""Saved models: a NumPy archive of plain arrays, with a JSON manifest that says how they fit.

The manifest names attributes and record fields, private ones too. Renaming one needs a new format
version, and a migration here.
"""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.utils.validation import check_is_fitted

from .. import __version__, estimators
from .._files import atomic_write
from ..backends import get_backend, to_host
from ..estimators._online_kmeans import Centres
from ..estimators._samples import check_dtype
from ..estimators._stream import Stream
from ..estimators._subspaces import Subspaces
from ..solvers._online import Basis
from ._containers import Variable, archive_variables, kind_of
from ._read import reading

FORMAT, FORMAT_VERSION = "subspace_gpu", 1
_RECORDS: dict[str, Any] = {
    record.__name__: record for record in (Basis, Centres, Stream, Subspaces)
}
_ESTIMATORS = {name: getattr(estimators, name) for name in estimators.__all__}


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to `path`, atomically and with no pickle inside.

    What belongs to one process is left out: `backend`, `device`, `client`, and a `random_state`
    that is a generator.
    """
    with atomic_write(path) as file:
        write_model(model, file)


def write_model(model: Any, file: BinaryIO) -> None:
    if type(model) not in _ESTIMATORS.values():
        raise TypeError(f"save takes one of this package's estimators, not {type(model).__name__}.")
    check_is_fitted(model, "labels_")
    arrays: dict[int, tuple[Any, np.ndarray]] = {}
    manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    text = json.dumps(manifest | {"model": _encode(model, arrays)})
    named: dict[str, Any] = {str(i): array for i, (_, array) in enumerate(arrays.values())}
    np.savez(file, allow_pickle=False, manifest=np.frombuffer(text.encode(), np.uint8), **named)


def load(path: str | os.PathLike[str], *, backend: str | None = None, device: Any = None) -> Any:
    """Read an estimator that `save` wrote, wherever it was fitted.

    Its attributes are NumPy arrays. It computes on `backend` and `device`: by default those of the
    data that it is given.
    """
    get_backend(backend, device)
    with reading(path := Path(path)):
        if kind_of(path) != "npz":
            raise ValueError("it is not a model that subspace_gpu saved.")
        with zipfile.ZipFile(path) as archive:
            arrays = archive_variables(archive)
            manifest = (
                json.loads(arrays["manifest"].load().tobytes()) if "manifest" in arrays else {}
            )
            if manifest.get("format") != FORMAT:
                raise ValueError("it is not a model that subspace_gpu saved.")
            if manifest["format_version"] > FORMAT_VERSION:
                raise ValueError(
                    f"it has format version {manifest['format_version']}, and this release reads "
                    f"up to {FORMAT_VERSION}. Upgrade subspace_gpu."
                )
            return _Decoder(arrays, {"backend": backend, "device": device}).decode(
                manifest["model"]
            )


def _encode(x: Any, arrays: dict[int, tuple[Any, np.ndarray]]) -> Any:
    """JSON for x. Arrays go into `arrays` by identity, so that a shared one is stored once."""

    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _encode(value, arrays) for name, value in items.items()}

    if isinstance(x, np.generic | os.PathLike):
        x = x.item() if isinstance(x, np.generic) else os.fspath(x)
    if x is None or isinstance(x, bool | int | float | str):
        return x
    if type(x) in _ESTIMATORS.values():
        params = {
            k: v for k, v in x.get_params().items() if k not in ("backend", "device", "client")
        }
        params["dtype"] = check_dtype(x.dtype)
        if isinstance(x.random_state, np.random.Generator | np.random.RandomState):
            params["random_state"] = None
        state = {name: value for name, value in vars(x).items() if name.endswith("_")}
        return {"estimator": type(x).__name__, "params": each(params), "state": each(state)}
    if type(x) in _RECORDS.values():
        return {"record": type(x).__name__, "fields": each(x._asdict())}
    if isinstance(x, Mapping):
        return {"dict": each(x)}
    if isinstance(x, list | tuple):
        return [_encode(item, arrays) for item in x]
    if issparse(x):
        return {
            "csr": _encode([x.data, x.indices, x.indptr], arrays),
            "shape": _encode(x.shape, arrays),
        }
    if isinstance(x, np.ndarray) and x.dtype == object:
        return {"names": [str(name) for name in x]}
    arrays.setdefault(id(x), (x, to_host(x)))
    return {"array": list(arrays).index(id(x))}


class _Decoder:
    def __init__(self, arrays: dict[str, Variable], placement: dict[str, Any]) -> None:
        self.arrays, self.placement = arrays, placement
        self.loaded: dict[int, np.ndarray] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case list():
                return [self.decode(item) for item in node]
            case {"estimator": name, "params": params, "state": state}:
                model = _ESTIMATORS[name](**self._each(params), **self.placement)
                vars(model).update(self._each(state))
                return model
            case {"record": name, "fields": fields}:
                return _RECORDS[name](**self._each(fields))
            case {"dict": items}:
                return self._each(items)
            case {"csr": parts, "shape": shape}:
                matrix = csr_array(tuple(self.decode(parts)), shape=tuple(shape))
                matrix.check_format()
                return matrix
            case {"names": names}:
                return np.array(names, dtype=object)
            case {"array": number}:
                if number not in self.loaded:
                    self.loaded[number] = self.arrays[str(number)].load()
                return self.loaded[number]
        return node

    def _each(self, items: dict[str, Any]) -> dict[str, Any]:
        return {name: self.decode(value) for name, value in items.items()}
