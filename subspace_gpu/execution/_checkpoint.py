"""Finished blocks on disk: `manifest.json`, and one `STAGE-START-STOP.npz` for each block."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from .._files import atomic_write
from ..backends import Array, Backend, backend_of
from ..storage import CHECKPOINT_VERSION, upgrade_manifest

Span = tuple[int, int]


def digest_of(backend: Backend, *arrays: Array) -> str | None:
    """Return what a checkpoint keeps of these arrays, if there are any."""
    if not arrays:
        return None
    digest = hashlib.sha256()
    for part in backend.read(*arrays):
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()


class Checkpoint:
    """A folder that belongs to one data set and one set of parameters."""

    def __init__(
        self, folder: str | os.PathLike[str], data: Sequence[np.ndarray], settings: dict[str, Any]
    ) -> None:
        self.folder = Path(folder)
        self.manifest = {"format_version": CHECKPOINT_VERSION, **settings}
        self.manifest["data"] = digest_of(backend_of(None), *data)
        if (path := self.folder / "manifest.json").exists():
            try:
                found = dict(json.loads(path.read_text()))
            except (ValueError, TypeError) as error:
                raise ValueError(f"{path} is not a checkpoint's manifest: {error}") from error
            self._compare(found)
            self.manifest = upgrade_manifest(found, data[0])
        elif any(self.folder.glob("*-*-*.npz")):
            raise ValueError(f"The checkpoint in {folder} has blocks but no manifest.json.")
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._write_manifest()

    def _compare(self, found: dict[str, Any]) -> None:
        wanted = self.manifest | {"format_version": found.get("format_version")}
        if different := [key for key in wanted if found.get(key) != wanted[key]]:
            raise ValueError(
                f"The checkpoint in {self.folder} is from another fit: it differs in "
                f"{', '.join(different)}. Choose another folder, or delete this one."
            )

    def _write_manifest(self) -> None:
        with atomic_write(self.folder / "manifest.json") as file:
            file.write(json.dumps(self.manifest, indent=1, default=np.generic.item).encode())

    def pin(self, name: str, value: float) -> float:
        """Return the number that the manifest has by this name, which is `value` the first time."""
        if name not in self.manifest:
            self.manifest[name] = value
            self._write_manifest()
        return float(self.manifest[name])

    def _path(self, stage: str, span: Span) -> Path:
        return self.folder / f"{stage}-{span[0]}-{span[1]}.npz"

    def finished(self, stage: str, spans: Sequence[Span]) -> dict[Span, Sequence[np.ndarray]]:
        """Return the blocks that are whole. The archive's checksums expose the others."""
        found: dict[Span, Sequence[np.ndarray]] = {}
        for span in spans:
            with (
                suppress(OSError, ValueError, EOFError, BadZipFile),
                open(self._path(stage, span), "rb") as file,
            ):
                found[span] = list(np.load(file).values())
        return found

    def store(self, stage: str, span: Span, block: Sequence[np.ndarray]) -> None:
        with atomic_write(self._path(stage, span)) as file:
            np.savez(file, *block)
