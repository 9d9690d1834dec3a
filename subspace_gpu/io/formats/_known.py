"""The formats, and how each is recognised: by its first bytes, because names often mislead."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from .._dataset import Options, require_room
from ..tables import read_delimited
from . import _frames, _hdf5, _images, _matlab, _numpy, _plain, _tiff
from ._unread import SAFETENSORS, refuse_if_unread, refuse_if_unread_zip

_HEAD = 20_000  # bytes


@dataclass(frozen=True)
class Format:
    read: Callable[[Path, Options, ExitStack], Any]
    start: bytes  # a pattern for its first bytes
    suffixes: tuple[str, ...] = ()  # by which a file is taken for a damaged one of this format
    often_in_columns: bool = False


_FOLDER = Format(_images.read_folder, b"")
_ENVI = Format(_images.read_envi, rb"ENVI\s")
_WORKBOOK = Format(_frames.read_workbook, rb"(?!)", (".xlsx", ".xlsm"))
_MATLAB = Format(_matlab.read_version_5, rb"MATLAB 5|.{124}\x00\x01IM", (".mat",), True)
_TABLE = Format(lambda path, options, _: read_delimited(path, options), b"")
_BINARY = (
    Format(_numpy.read_npy, rb"\x93NUMPY", (".npy",)),
    Format(_numpy.read_npz, rb"PK[\x00-\x1f]", (".npz",)),
    Format(_matlab.read_version_73, rb"MATLAB 7|MATLAB.{506}\x89HDF", (), True),
    _MATLAB,
    Format(_hdf5.read_hdf5, rb"(.{512})?\x89HDF", (".h5", ".hdf5", ".h5ad")),
    Format(_frames.read_parquet, rb"PAR1[\x00-\x1f]", (".parquet",)),
    Format(_numpy.read_safetensors, SAFETENSORS, (".safetensors",)),
    Format(_tiff.read_tiff, rb"II[*+]\x00|MM\x00[*+]", (".tif", ".tiff")),
)
_TEXT = (
    _ENVI,
    Format(_plain.read_matrix_market, rb"(?i)%%MatrixMarket"),
    Format(_plain.read_gct, rb"#1\.[23]\s*\n\d+\s+\d+"),
    Format(_frames.read_arff, rb"(?i)(?:\s|%[^\n]*+)*+@relation"),
    Format(_plain.read_octave, rb"# Created by Octave"),
    Format(
        _plain.read_libsvm,
        rb"(?:[^\n]*\n){0,19}?[ \t]*[+-]?[\d.]+[ \t]+(qid:\d+\s+)?\d+:[^\s:;]+(\s|$)",
    ),
)


def open_file(path: Path, options: Options, files: ExitStack) -> tuple[Format, Any, Options]:
    """Return a file's format and content, and the options that are left to apply."""
    path = _plain.matrix_in(path) or path
    if path.is_dir():
        return _FOLDER, _FOLDER.read(path, options, files), options
    inner, key = unpack(path, options.key, files)
    if inner != path:
        options = replace(options, key=key, memory_map=False)
    kind = _format_of(inner, options.encoding)
    return kind, kind.read(inner, replace(options, folder=path.parent), files), options


def _format_of(path: Path, encoding: str | None) -> Format:
    with open(path, "rb") as file:
        head = file.read(_HEAD)
    if not head:
        raise ValueError("it is empty.")
    if _images.envi_header(path):  # its data may start with any bytes
        return _ENVI
    if _frames.is_workbook(path):
        return _WORKBOOK
    text = _plain.as_utf8(head, encoding)
    refuse_if_unread(path, head, text)
    for formats, start in ((_BINARY, head), (_TEXT, text)):
        if kind := next((kind for kind in formats if re.match(kind.start, start, re.S)), None):
            return kind
    named = next((k for k in (*_BINARY, _WORKBOOK) if path.suffix.lower() in k.suffixes), _TABLE)
    saved_as_text = named is _MATLAB and re.fullmatch(rb"[\s\x20-\x7e]*", head)
    return _TABLE if saved_as_text else named


# gzip, bzip2, xz and zip around any other format.

_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_PIECE = 2**24  # bytes


def unpack(path: Path, key: str | None, files: ExitStack) -> tuple[Path, str | None]:
    """Give a copy of the file inside, or else `path`; and `key`, unless it chose the file."""
    with open(path, "rb") as file:
        head = file.read(10)
    if opener := next((f for start, f in _STREAMS.items() if re.match(start, head)), None):
        return _copy(files.enter_context(opener(path)), path.stem, files), key
    if (
        not head.startswith(b"PK\x03\x04")
        or not zipfile.is_zipfile(path)
        or _frames.is_workbook(path)
    ):
        return path, key
    archive = files.enter_context(zipfile.ZipFile(path))
    refuse_if_unread_zip(archive)
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    if any(name.endswith(".npy") for name in names):
        return path, key
    if len(names) != 1 and key not in names:
        listed = ", ".join(map(repr, names[:8])) + (" and more" if len(names) > 8 else "")
        raise ValueError(f"it is a zip archive of {listed}. Choose one with --key, or unpack it.")
    name, key = (key, None) if key in names else (names[0], key)
    return _copy(files.enter_context(archive.open(name)), PurePosixPath(name).name, files), key


def _copy(source: Any, name: str, files: ExitStack) -> Path:
    """A declared size can lie, so the bytes are counted as they come."""
    path = Path(files.enter_context(tempfile.TemporaryDirectory())) / f"_{Path(name).name}"
    with open(path, "wb") as file:
        while piece := source.read(_PIECE):
            require_room(file.tell() + len(piece), "Unpacking it")
            file.write(piece)
    return path
