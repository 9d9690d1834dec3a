"""Errors and warnings, each in one line."""

from typing import Any


def message(kind: str, cause: Any) -> str:
    return f"subspace-gpu: {kind}: {' '.join(str(cause).split()) or type(cause).__name__}"
