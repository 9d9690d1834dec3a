"""From a table's columns to features, labels and names."""

import re
from typing import Any

import numpy as np
import scipy.sparse

from ...samples import has_data
from .._ambiguity import class_column, edge_list, index_column, numeric_header, orientation
from .._dataset import Dataset, Options, is_label_name, refusal_of
from .._tracks import long_columns, pivot
from ._table import INDEX_NAME, Table, is_missing, is_number, tidy, to_number

_DRESSED_NUMBER = re.compile(
    r"[$€£(] ?[+-]?[\d.,]+\)?|[+-]?[\d.,]+(-| ?[%$€£]| [^\W\d]+)|[+-]?\d*[.,]\d+[^\W\d]+"
)
_ONLY_OF_LABELS = {"label", "labels", "target", "targets", "class", "classes", "cluster"}
_NAMES_FEATURES = re.compile(
    r"(genes?|probes?|probeset|bands?|wavelengths?|features?)\b.*|id ref", re.I
)


def dataset_of(table: Table, options: Options) -> Dataset:
    labelled = None if options.labels is None else table.column(options.labels)
    if options.tracks and table.headers and (roles := long_columns(table.headers[0])):
        return _tracks_of(table, labelled, *roles)
    left_out = _left_out(table, labelled, options)
    if options.transpose:
        left_out = _without_empty_samples(table, left_out)
    features = [j for j in range(len(table.numeric)) if j not in left_out]
    if not features:
        raise ValueError("it has no column of numbers. If that is wrong, give --delimiter.")
    X, notes = _matrix(table, features), list(table.notes)
    if options.missing == "refuse" and (gap := _first_gap(table, X, features)):
        raise refusal_of(gap)
    if _ends_in_totals(X):
        X, notes = X[:-1], [*notes, f"left out row {table.lines[-1]}, which holds the totals"]
    if left_out:
        listed = [f"{table.title(j)} ({reason})" for j, reason in left_out.items()]
        rest = f" and {len(listed) - 8} more" if len(listed) > 8 else ""
        notes.append("left out column " + ", ".join(listed[:8]) + rest)
    if table.decimal == ",":
        notes.append("decimal commas")
    headed = [table.headers[0][j] for j in features] if table.headers else None
    if options.transpose:
        if labelled is not None:
            raise ValueError(
                "--labels names a column, but with --transpose the columns are samples."
            )
        return Dataset(X.T, [*notes, "samples in columns"], names=headed)
    naming = [j for why in ("text", "index") for j, reason in left_out.items() if reason == why]
    found = Dataset(X, notes, columns=headed)
    found.labels = None if labelled is None else _labels(table, labelled, has_data(X))
    empty = [j for j, reason in left_out.items() if reason == "empty"]
    found.empty_columns = tuple(header[j] for header in table.headers[:1] for j in empty)
    places = np.searchsorted(table.lines, table.blank_lines)
    found.blank_rows = tuple(places[places < X.shape[0]].tolist())
    if padding := len(places) - len(found.blank_rows):
        notes.append(f"left out {padding:,} empty row(s) at the end")
    found.names = table.cells[naming[0]][: X.shape[0]] if naming else None
    if features[0] == 0 and _headed_as_index(table, 0) and not options.keep:
        found.warnings.append(index_column(table.title(0)))
    if not scipy.sparse.issparse(X):
        if "labels" not in left_out.values():
            found.warnings += class_column(X, [j + 1 for j in features], options)
            found.warnings += edge_list(X, options) if not left_out else []
        if options.header is None and not table.headers:
            found.warnings += numeric_header(X)
        title = table.names(naming[0])[0] if naming and table.headers else ""
        if options.transpose is None and _NAMES_FEATURES.fullmatch(title.replace("_", " ")):
            found.warnings.append(orientation(f"its rows are named by {title!r}"))
    labelled_rows = options.labels or "labels" in left_out.values()
    found.turnable = options.transpose is None and not table.headers and not labelled_rows
    return found


def _tracks_of(table: Table, labelled: int | None, frame: int, track: int, *xy: int) -> Dataset:
    def numbers(j: int) -> np.ndarray:
        return _numbers(table, j) if j in table.cells else table.X[:, table.plain.index(j)]

    frames = numbers(frame)
    tracks = numbers(track) if table.numeric[track] else np.array(table.cells[track])
    for j, values in ((frame, frames), (track, tracks)):
        if len(gaps := np.flatnonzero((values != values) | (values.astype(str) == ""))):
            raise ValueError(f"row {table.lines[gaps[0]]}, column {table.title(j)} is missing.")
    X = np.column_stack(list(map(numbers, xy)))
    labels = None if labelled is None else _labels(table, labelled, has_data(X))
    return pivot(Dataset(X, list(table.notes), labels), frames, tracks)


def label_column(table: Table) -> np.ndarray:
    """Return the only column or row, or else the column with a label's name."""
    if len(table.lines) == 1:
        return np.array([cells[0] for cells in table.cells.values()])
    columns = [j for j in table.cells if any(map(is_label_name, table.names(j)))]
    columns = columns or [j for j in table.cells if not _is_index(table, j)]
    if len(columns) != 1:
        raise ValueError("it must have one column of labels, or one that is headed 'label'.")
    return _labels(table, columns[0], np.ones(len(table.lines), bool))


def _left_out(table: Table, labelled: int | None, options: Options) -> dict[int, str]:
    dropped, kept = (
        {table.column(name, strict=True) for name in names}
        for names in (options.drop, options.keep)
    )
    found = {}
    for j in table.cells:
        reason = "labels" if j == labelled else "dropped" if j in dropped else None
        if reason := reason or (None if j in kept else _reason_to_leave_out(table, j)):
            found[j] = reason
    return found


def _without_empty_samples(table: Table, left_out: dict[int, str]) -> dict[int, str]:
    """If the columns are samples, an empty one keeps its place, unless it only pads the sheet."""
    every = range(len(table.numeric))
    last = max((j for j in every if left_out.get(j) != "empty" or any(table.names(j))), default=0)

    def is_sample(j: int) -> bool:
        unnamed = bool(table.headers) and not any(table.names(j))
        return left_out[j] == "empty" and j <= last and not (unnamed and j == 0)

    return {j: reason for j, reason in left_out.items() if not is_sample(j)}


def _headed_as_index(table: Table, j: int) -> bool:
    names = table.names(j)
    return bool(names) and all(map(INDEX_NAME.fullmatch, names)) and (j == 0 or any(names))


def _is_index(table: Table, j: int) -> bool:
    cells = table.cells[j]
    if not all(map(str.isdecimal, cells)):
        return False
    if _headed_as_index(table, j):
        return True
    counts_rows = all(int(c) == i for i, c in enumerate(cells, int(cells[0])))
    return j == 0 and len(cells) > 4 and counts_rows


def _reason_to_leave_out(table: Table, j: int) -> str | None:
    cells, names = table.cells[j], [name.casefold() for name in table.names(j)]
    if not any(cells):
        return "empty"
    # Beside x, y is a coordinate. A name such as distance_to_target may be a measurement's.
    coordinate = names[:1] == ["y"] and "x" in map(str.casefold, table.headers[0])
    is_named = any(map(is_label_name, names)) and not coordinate
    if (
        j in table.label_columns
        or set(names) & _ONLY_OF_LABELS
        or (is_named and _are_classes(table, j))
    ):
        return "labels"
    if not table.numeric[j]:
        if _DRESSED_NUMBER.fullmatch(tidy(cells[0])):
            raise ValueError(
                f"row {table.lines[0]}, column {table.title(j)} holds {cells[0]!r}: write plain "
                f"numbers, or leave the column out with --drop {j + 1}."
            )
        return "text"
    return "index" if _is_index(table, j) else None


def _are_classes(table: Table, j: int) -> bool:
    """Whether a column has text, or whole numbers of which many repeat."""
    values = set(table.cells[j])
    has_fractions = any(re.search(r"[.,]\d*[1-9]", cell) and is_number(cell) for cell in values)
    return not table.numeric[j] or (
        not has_fractions and len(values) <= max(len(table.lines) / 2, 4)
    )


def _matrix(table: Table, features: list[int]) -> Any:
    late = [j for j in features if j in table.cells]
    if not late:
        return table.X
    columns = np.column_stack([_numbers(table, j) for j in late])
    if scipy.sparse.issparse(table.X):
        return scipy.sparse.hstack([table.X, columns], "csr")[:, np.argsort(table.plain + late)]
    return np.insert(table.X, np.searchsorted(table.plain, late), columns, axis=1)


def _numbers(table: Table, j: int) -> np.ndarray:
    cells = table.cells[j]
    if table.decimal == "." and not re.search(r"[^0-9eE.+-]", "".join(cells)):
        try:
            if np.isfinite(values := np.array(cells, float)).all():
                return values
        except ValueError:
            pass  # the loop below names the cell
    return np.array([table.number(c, line, j) for c, line in zip(cells, table.lines, strict=True)])


def _first_gap(table: Table, X: Any, features: list[int]) -> str | None:
    """Return the place of a missing cell, or else of an empty row that is not at the end."""
    rows, columns = (X != X).nonzero()
    if len(rows):
        return f"row {table.lines[rows[0]]}, column {table.title(features[columns[0]])} is missing"
    inside = [line for line in table.blank_lines if line < table.lines[X.shape[0] - 1]]
    return f"row {inside[0]} is empty" if inside else None


def _ends_in_totals(X: Any) -> bool:
    if scipy.sparse.issparse(X) or len(X) <= 3 or not X[-1].any():
        return False
    if np.isnan(X[-1]).any():
        return False
    largest = max(np.nanmax(X), -np.nanmin(X))
    rows = X[:-1]
    totals = rows.sum(axis=0, where=rows == rows)  # skips NaN, without the copy that nansum makes
    return np.allclose(totals, X[-1], atol=1e-4 * largest)


def _labels(table: Table, j: int, has_data: np.ndarray) -> np.ndarray:
    """A row with no data needs no label. It is never scored, so it takes another row's."""
    cells = [table.cells[j][i] for i in np.where(has_data, range(len(has_data)), has_data.argmax())]
    numbers = {cell: to_number(cell.replace(",", "."), ".") for cell in dict.fromkeys(cells)}
    for cell in numbers:
        if not cell or (table.numeric[j] and is_missing(cell)):
            line = table.lines[int(np.argmax(has_data & np.equal(cells, cell)))]
            raise ValueError(f"row {line}, column {table.title(j)} is missing its label.")
    return np.array(cells if None in numbers.values() else [numbers[cell] for cell in cells])
