"""Saved models: a NumPy archive of plain arrays, with a JSON manifest that says how they fit.

`storage/_estimators.py` lists each estimator's fields.
"""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .. import __version__
from .._files import atomic_write
from ..backends import get_backend, to_host
from ..estimators import ESTIMATORS, Fittable
from ..samples import check_dtype
from ..storage import FORMAT_VERSION, check_version, upgrade, upgrade_parameters
from ._dataset import Variable
from ._read import reading
from .formats import archive_variables

FORMAT = "subspace_gpu"


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator to a file, atomically and with no pickle inside.

    What belongs to one process is left out: `backend`, `device`, `client`, and a `random_state`
    that is a generator.

    Parameters
    ----------
    model : fitted estimator of this package, or a scikit-learn Pipeline of them
    path : path
        Used as it is, with no suffix added.
    """
    with atomic_write(path) as file:
        write_model(model, file)


def write_model(model: Any, file: BinaryIO) -> None:
    for step in dict(model.steps).values() if type(model) is Pipeline else [model]:
        if type(step) not in ESTIMATORS.values():
            raise TypeError(f"save takes this package's estimators, not {type(step).__name__}.")
        check_is_fitted(step, "n_features_in_")
    encoder = _Encoder()
    manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
    text = json.dumps(manifest | {"model": encoder.encode(model)})
    arrays: dict[str, Any] = {"manifest": np.frombuffer(text.encode(), np.uint8)} | encoder.arrays
    if any(array.dtype.hasobject for array in arrays.values()):  # `savez` would pickle it
        raise ValueError("This model cannot be saved: it holds an object that is not an array.")
    np.savez(file, **arrays)


def load(path: str | os.PathLike[str], *, backend: str | None = None, device: Any = None) -> Any:
    """Read an estimator that `save` wrote, wherever and by whichever release it was fitted.

    Parameters
    ----------
    path : path
    backend, device : str, optional
        Where it will compute. By default, where the data that it is given is.

    Returns
    -------
    model : fitted estimator
        Its attributes are NumPy arrays. A missing field or a wrong shape is a `ValueError`.
    """
    get_backend(backend, device)
    with reading(path := Path(path)):
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise ValueError("it is not a model that subspace_gpu saved.")
        with zipfile.ZipFile(path) as archive:
            arrays = archive_variables(archive)
            text = arrays["manifest"].load().tobytes() if "manifest" in arrays else "{}"
            manifest = json.loads(text)
            if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
                raise ValueError("it is not a model that subspace_gpu saved.")
            version = check_version(manifest.get("format_version"))
            decoder = _Decoder(arrays, version, {"backend": backend, "device": device})
            try:
                return decoder.estimator(manifest.get("model"))
            except ValueError as error:
                raise ValueError(f"it is damaged: {str(error).rstrip('.')}.") from error


class _Encoder:
    """Makes JSON of a model, and collects its arrays. One that is shared is stored once."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self._numbers: dict[int, tuple[int, Any]] = {}  # holding an array keeps its id unique

    def encode(self, x: Any) -> Any:
        if isinstance(x, np.generic | os.PathLike):
            x = x.item() if isinstance(x, np.generic) else os.fspath(x)
        if x is None or isinstance(x, bool | int | float | str):
            return x
        if type(x) in ESTIMATORS.values():
            return self._estimator(x)
        if type(x) is Pipeline:
            return {"pipeline": self._each(dict(x.steps))}
        if isinstance(x, Mapping):
            return {"dict": self._each(x)}
        if isinstance(x, range):
            return {"range": [x.start, x.stop, x.step]}
        if isinstance(x, list | tuple):
            return [self.encode(item) for item in x]
        if issparse(x):
            return {
                "csr": self.encode([x.data, x.indices, x.indptr]),
                "shape": self.encode(x.shape),
            }
        if isinstance(x, np.ndarray) and x.dtype == object:
            return {"names": [str(name) for name in x]}
        number, _ = self._numbers.setdefault(id(x), (len(self._numbers), x))
        if str(number) not in self.arrays:
            self.arrays[str(number)] = to_host(x)
        return {"array": number, "shape": self.arrays[str(number)].shape}

    def _estimator(self, model: Fittable) -> dict[str, Any]:
        local = ("backend", "device", "client")
        params = {name: value for name, value in model.get_params().items() if name not in local}
        params["dtype"] = check_dtype(model.dtype)
        if isinstance(model.random_state, np.random.Generator | np.random.RandomState):
            params["random_state"] = None
        state = model._schema.to_stored({k: v for k, v in vars(model).items() if k.endswith("_")})
        if missing := [name for name in model._schema.required if name not in state]:
            raise ValueError(f"This model cannot be saved: its {missing[0]} has been deleted.")
        name = type(model).__name__
        return {"estimator": name, "params": self._each(params), "state": self._each(state)}

    def _each(self, items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.encode(value) for name, value in items.items()}


class _Decoder:
    def __init__(
        self, arrays: dict[str, Variable], version: int, placement: dict[str, Any]
    ) -> None:
        self.arrays, self.version, self.placement = arrays, version, placement
        self.loaded: dict[str, np.ndarray] = {}

    def estimator(self, node: Any) -> Any:
        match node:
            case {"pipeline": dict(steps)}:
                return Pipeline([(name, self.estimator(step)) for name, step in steps.items()])
            case {"estimator": str(name), "params": dict(params), "state": dict(state)}:
                if name not in ESTIMATORS:
                    raise ValueError(f"{name} is not an estimator of this release.")
                model = ESTIMATORS[name]()
            case _:
                raise ValueError("its manifest describes no estimator.")
        state = upgrade(self._each(state), self.version)
        model._check_stored(state)
        vars(model).update(model._schema.from_stored(state))
        return model.set_params(**upgrade_parameters(self._each(params)), **self.placement)

    def _decode(self, node: Any, name: str) -> Any:
        match node:
            case list():
                return [self._decode(item, name) for item in node]
            case {"estimator": _}:
                return self.estimator(node)
            case {"dict": items} | {"record": _, "fields": items}:  # records are version 1's
                return self._each(items)
            case {"csr": parts, "shape": shape}:
                try:
                    matrix = csr_array(tuple(self._decode(parts, name)), shape=tuple(shape))
                    matrix.check_format(full_check=True)
                except ValueError as error:
                    raise ValueError(f"{name} is not a sparse matrix: {error}") from error
                return matrix
            case {"range": [int(start), int(stop), int(step)]}:
                return range(start, stop, step)
            case {"names": names}:
                return np.array(names, dtype=object)
            case {"array": number}:
                return self._array(str(number), node.get("shape"), name)
        return node

    def _array(self, key: str, shape: list[int] | None, name: str) -> np.ndarray:
        if key not in self.arrays:
            raise ValueError(f"the array of {name} is missing.")
        if shape is not None and tuple(shape) != self.arrays[key].shape:
            raise ValueError(f"{name} has shape {self.arrays[key].shape}, not {tuple(shape)}.")
        if key not in self.loaded:
            self.loaded[key] = self.arrays[key].load()
        return self.loaded[key]

    def _each(self, items: dict[str, Any]) -> dict[str, Any]:
        return {name: self._decode(value, name) for name, value in items.items()}
