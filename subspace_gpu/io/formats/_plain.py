"""Text formats for a matrix: LibSVM, Matrix Market, GCT and Octave's."""

import gzip
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from sklearn.datasets import load_svmlight_file

from .._dataset import Dataset, Options, Variable, Variables, require_room
from .._variables import without_columns
from ..tables import Table, Text, encoding_of, read_delimited
from ._scipy import AS_SPARSE_ARRAYS

_EMPTY_CELL = re.compile(r"\t(na|null)?(?=\t|$)", re.IGNORECASE)


def as_utf8(head: bytes, encoding: str | None) -> bytes:
    """Return a file's first bytes, with no mark and with plain line ends, for patterns to match."""
    try:
        text = head.decode(encoding_of(head, encoding), errors="replace")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding} is not a known encoding.") from error
    return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff")).encode()


def _recode(text: Text) -> io.BytesIO:
    require_room(4 * text.path.stat().st_size, "Reading this text file")
    return io.BytesIO(b"".join("".join(lines).encode() for _, lines in text.chunks()))


def read_libsvm(path: Path, options: Options, _: ExitStack) -> Dataset:
    """Read a label, and then index:value pairs, from each line."""
    options.refuse("a binary file", "key", "sample_axes")
    text = Text(path, options.encoding)
    try:
        X, y = load_svmlight_file(_recode(text), zero_based=True)
    except (ValueError, OverflowError) as error:
        raise ValueError(_first_fault(text) or f"it is not valid LibSVM text: {error}") from error
    zero_based, warnings = _index_base(X, text, options)
    X = X if zero_based else X[:, 1:]
    if options.n_features is not None:  # the format cannot show trailing zero columns
        X.resize(X.shape[0], max(X.shape[1], options.n_features + len(options.drop)))
    if options.transpose:
        raise ValueError("--transpose does not apply to LibSVM text, whose lines are its samples.")
    labels = y if options.labels in ("y", "label", "labels", "1") else None
    notes = [f"LibSVM text, indexed from {0 if zero_based else 1}"]
    notes.append("left out the labels (--labels y)")
    dataset = Dataset(X, notes, labels, warnings=warnings, zero_based=zero_based)
    return without_columns(dataset, options)


def _index_base(X: Any, text: Text, options: Options) -> tuple[bool, list[str]]:
    """Return whether the indices of X count from 0, and any warning."""
    comments = "".join(line for line in text.top[:10] if line.startswith("#"))
    said = None if options.raw_values else re.search(r"indices are (zero|one)-based", comments)
    stated = options.zero_based, said[1] == "zero" if said else None, options.fitted_zero_based
    zero_based, has_zero = next((x for x in stated if x is not None), None), 0 in X.indices
    if has_zero and zero_based is False:
        raise ValueError(
            "it has the index 0, but the flag, its comment or the model's own file counts from 1. "
            "Give --zero-based if this file alone counts from 0."
        )
    if zero_based is not None or has_zero or X.shape[1] > (options.n_features or 0):
        return zero_based or has_zero, []
    return False, [
        "nothing shows whether its indices count from 0 or from 1. They were counted from 1: "
        "give --zero-based or --no-zero-based."
    ]


def _first_fault(text: Text) -> str | None:
    number = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
    for row, line in enumerate(text.lines(), 1):
        for column, item in enumerate(line.partition("#")[0].split(), 1):
            if not re.fullmatch(number if column == 1 else rf"(\d{{1,9}}|qid):{number}", item):
                wanted = "a number" if column == 1 else "index:value"
                return f"row {row}, column {column} holds {item!r}, which is not {wanted}."
    return None


def matrix_in(folder: Path) -> Path | None:
    """Return the matrix file of a folder from 10x Genomics."""
    return next(folder.glob("matrix.mtx*"), None) if folder.is_dir() else None


def read_matrix_market(path: Path, options: Options, _: ExitStack) -> Variables:
    """Beside a list of barcodes it is 10x's, and has genes in rows."""
    text = Text(path, options.encoding)
    content = _recode(text).getvalue().rstrip() + b"\n"
    rows, columns, entries, layout = scipy.io.mminfo(io.BytesIO(content))[:4]
    size = 8 * rows * columns if layout == "array" else 32 * entries + 8 * max(rows, columns)

    def read() -> object:
        X = scipy.io.mmread(io.BytesIO(content), **AS_SPARSE_ARRAYS)
        return X if layout == "array" else X.tocsr()

    found = Variable((rows, columns), True, size, read)
    prefix = path.name.removeprefix("_").partition("matrix.mtx")[0]
    listed = (options.folder / f"{prefix}barcodes.tsv{end}" for end in ("", ".gz"))
    if barcodes := next(filter(Path.is_file, listed), None):
        with gzip.open(barcodes, "rt") if barcodes.suffix == ".gz" else open(barcodes) as file:
            names = [file.readline(1000).strip() for _ in range(min(columns + 1, 10**8))]
        if all(names[:-1]) and not names[-1]:
            found = replace(found, sample_axes=(1,), names=lambda: names[:-1])
    elif any(line.startswith("%metadata_json") for line in text.top[:3]):
        found = replace(found, sample_axes=(1,))
    return {"array": found}


def read_gct(path: Path, options: Options, _: ExitStack) -> Variables:
    """Genes are rows. Version 1.3 has more descriptions of them, and rows that describe samples."""
    lines: Iterator[str] = filter(str.strip, Text(path, options.encoding).lines())
    sizes, header = (line.rstrip("\t\n").split("\t") for line in itertools.islice(lines, 1, 3))
    genes, samples, *more = map(int, " ".join(sizes).split())
    left, above = more or (1, 0)
    described = [next(lines).rstrip("\n").split("\t") for _ in range(above)]
    columns = range(1 + left, 1 + left + samples)
    require_room(16 * genes * samples, f"A matrix of shape {(genes, samples)}")
    try:
        lines = (_EMPTY_CELL.sub("\tnan", line.rstrip("\n")) for line in lines)
        X = np.loadtxt(lines, delimiter="\t", usecols=columns, comments=None, ndmin=2)
    except ValueError as error:
        raise ValueError(f"its values must all be numbers: {str(error).rstrip('.')}.") from error
    if (len(X), len(header)) != (genes, columns.stop):
        raise ValueError(
            f"it declares {genes} genes and {samples} samples, and has {len(X)} and "
            f"{len(header) - columns.start}."
        )
    found = {row[0]: Variable.of(np.array(row[columns.start : columns.stop])) for row in described}
    return found | {
        "array": Variable.of(X, sample_axes=(1,), names=lambda: header[columns.start :])
    }


def read_octave(path: Path, options: Options, _: ExitStack) -> Table:
    """One plain matrix is a table under some comments."""
    marks = "# type:", "# ndims:"
    kinds = [
        line.strip() for line in Text(path, options.encoding).lines() if line.startswith(marks)
    ]
    if kinds != ["# type: matrix"]:
        raise ValueError(
            "it is in Octave's text format, with more than one plain matrix. "
            "In Octave, write it with save -v7."
        )
    return read_delimited(path, options)
