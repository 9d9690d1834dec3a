"""Finishing a checkpoint that an earlier release began, with the rows and weight that it had."""

import json
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

Folder = str | os.PathLike[str] | None

CHECKPOINT_VERSION = 2  # from which a manifest keeps the weight that `alpha` came to


def stored_settings(folder: Folder) -> dict[str, Any]:
    """Return the settings of the fit that began in `folder`, perhaps on another device."""
    with suppress(OSError, ValueError, TypeError):  # `Checkpoint` names the fault
        return dict(json.loads((Path(folder) / "manifest.json").read_text())) if folder else {}
    return {}


def as_begun(folder: Folder, name: str, default: Any) -> Any:
    """Return a setting's default, or if a fit has begun in `folder` the one that it had."""
    return settings.get(name) if (settings := stored_settings(folder)) else default


def _is_of_first_release(manifest: dict[str, Any]) -> bool:
    return manifest.get("format_version") == 1 and "dictionary_size" not in manifest


def rows_as_begun(folder: Folder, X: Any, prepared: Any) -> Any:
    """Return the `prepared` form of X, unless the first release began a checkpoint in `folder`.

    That one neither centred X nor dropped its empty columns, and most of its solvers made it dense.
    """
    if not _is_of_first_release(manifest := stored_settings(folder)):
        return prepared
    return X.toarray() if hasattr(X, "toarray") and manifest["model"] not in ("l0", "omp") else X


def upgrade_manifest(manifest: dict[str, Any], X: Any) -> dict[str, Any]:
    """Return a manifest with the weight that its release took from `alpha`, if today's differs.

    The first release took it from an affine model's uncentred rows. Until version 0.3, with sparse
    noise, it was the least λ_max over `alpha`. Until 0.4, codes over a dictionary shared a weight.
    """
    if (version := manifest["format_version"]) not in range(1, CHECKPOINT_VERSION + 1):
        raise ValueError(
            f"The checkpoint has format version {version}, and this release reads up to "
            f"{CHECKPOINT_VERSION}. Upgrade subspace_gpu."
        )
    if version > 1 or manifest.get("model") != "l1" or manifest["reg"] is not None:
        return manifest
    if manifest.get("dictionary"):
        return {"weight_of_each": False} | manifest
    if _is_of_first_release(manifest) and manifest["affine"]:
        weight = _least_lambda_max(X, X) / manifest["alpha"] / _spread(X) ** 2
        return {"weight": weight} | manifest
    if manifest.get("noise") == "sparse" and not manifest.get("published_alpha"):
        X = (X - X.mean(axis=0)) / _spread(X) if manifest["affine"] else X
        signs = (X > 0).astype(X.dtype) - (X < 0)
        return {"weight": _least_lambda_max(signs, X) / (manifest["alpha"] or 5)} | manifest
    return manifest


def _spread(X: Any) -> float:
    """Return the power of two by which a solver divides the centred rows."""
    return float(2.0 ** round(math.log2(((X - X.mean(axis=0)) ** 2).sum(axis=1).max()) / 2))


def _least_lambda_max(Y: Any, X: Any) -> float:
    """Return the least maxⱼ≠ᵢ |yᵢ·xⱼ| that is more than rounding."""
    import numpy as np

    peaks, sizes = np.empty(len(X)), np.sum(Y * Y, axis=1)
    for start in range(0, len(X), 256):
        products = np.abs(Y[start : start + 256] @ X.T)
        np.fill_diagonal(products[:, start:], 0)
        peaks[start : start + 256] = products.max(axis=1)
    return float(peaks[peaks > 8 * np.finfo(X.dtype).eps * np.sqrt(sizes * sizes.max())].min())
