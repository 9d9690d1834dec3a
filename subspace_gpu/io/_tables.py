"""From a table's columns to features, labels and names."""

import re

import numpy as np

from ._dataset import Dataset, Options, is_label_name
from ._grid import Grid, find_grid
from ._text import decimal_mark, is_missing, is_number, tidy, to_number

_INDEX_NAME = re.compile(r"|unnamed: ?\d+|index|idx|row|#|(.*[_ ])?id", re.I)
_DRESSED_NUMBER = re.compile(
    r"[$€£(] ?[+-]?[\d.,]+\)?|[+-]?[\d.,]+(-| ?[%$€£]| [^\W\d]+)|[+-]?\d*[.,]\d+[^\W\d]+"
)


def read_table(text: str, options: Options) -> Dataset:
    grid = find_grid(text, options)
    dropped, kept = (
        {_column(grid, name, strict=True) for name in names}
        for names in (options.drop, options.keep)
    )
    label_column = None if options.labels is None else _column(grid, options.labels)
    features, left_out = [], {}
    for j in range(len(grid.columns)):
        reason = "labels" if j == label_column else "dropped" if j in dropped else None
        if reason := reason or (None if j in kept else _reason_to_leave_out(grid, j)):
            left_out[j] = reason
        else:
            features.append(j)
    if not features:
        raise ValueError("it has no column of numbers. If that is wrong, give --delimiter.")
    cells = (cell for j in features for cell in grid.columns[j])
    decimal = options.decimal or decimal_mark(cells, grid.delimiter)
    X = np.column_stack([_numbers(grid, j, decimal) for j in features])

    notes, n = grid.notes, len(X)
    if (
        n > 3
        and X[-1].any()
        and np.allclose(X[:-1].sum(axis=0), X[-1], atol=1e-4 * np.abs(X).max())
    ):
        notes, n = [*notes, f"left out row {grid.lines[-1]}, which holds the totals"], n - 1
    if left_out:
        listed = (f"{_title(grid, j)} ({reason})" for j, reason in left_out.items())
        notes.append("left out column " + ", ".join(listed))
    if decimal == ",":
        notes.append("decimal commas")
    if options.transpose:
        if label_column is not None:
            raise ValueError(
                "--labels names a column, but with --transpose the columns are samples."
            )
        names = [grid.headers[0][j] for j in features] if grid.headers else None
        return Dataset(X[:n].T, [*notes, "samples in columns"], names=names)
    naming = [j for why in ("text", "index") for j, reason in left_out.items() if reason == why]
    return Dataset(
        X[:n],
        notes,
        labels=None if label_column is None else _labels(grid, label_column, n),
        names=list(grid.columns[naming[0]][:n]) if naming else None,
        columns=[grid.headers[0][j] for j in features] if grid.headers else None,
    )


def read_label_table(text: str, options: Options, n_samples: int) -> np.ndarray:
    """The only column or row, or else the column with a label's name."""
    grid = find_grid(text, Options(encoding=options.encoding))
    if len(grid.lines) == 1:
        return np.array([column[0] for column in grid.columns])
    if len(grid.lines) == n_samples + 1 and not grid.headers:
        grid = find_grid(text, Options(encoding=options.encoding, header=True))
    columns = [j for j in range(len(grid.columns)) if any(map(is_label_name, _names(grid, j)))]
    columns = columns or [j for j in range(len(grid.columns)) if not _is_index(grid, j)]
    if len(columns) != 1:
        raise ValueError("it must have one column of labels, or one that is headed 'label'.")
    return _labels(grid, columns[0], len(grid.lines))


def _names(grid: Grid, j: int) -> list[str]:
    return [header[j] for header in grid.headers]


def _title(grid: Grid, j: int) -> str:
    return " ".join([str(j + 1), *map(repr, filter(None, _names(grid, j)[:1]))])


def _column(grid: Grid, name: str, *, strict: bool = False) -> int | None:
    """By its name in any case, or else by its number from 1."""
    wanted, width = tidy(name).casefold(), len(grid.columns)
    found = [j for j in range(width) if wanted in map(str.casefold, _names(grid, j))]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are named {name!r}: give the column's number.")
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    if not found and strict:
        raise ValueError(f"it has no column {name!r}.")
    return found[0] if found else None


def _is_index(grid: Grid, j: int) -> bool:
    cells, names = grid.columns[j], _names(grid, j)
    if not all(cell.isdecimal() for cell in cells):
        return False
    if names and all(map(_INDEX_NAME.fullmatch, names)) and (j == 0 or any(names)):
        return True
    counts_rows = cells[0] in "01" and all(int(c) == int(cells[0]) + i for i, c in enumerate(cells))
    return j == 0 and len(cells) > 4 and counts_rows


def _reason_to_leave_out(grid: Grid, j: int) -> str | None:
    cells, names = grid.columns[j], [name.casefold() for name in _names(grid, j)]
    if not any(cells):
        return "empty"
    # Beside x, or with fractions in it, y is a coordinate.
    coordinate = names[:1] == ["y"] and "x" in map(str.casefold, grid.headers[0])
    if any(map(is_label_name, names)) and not coordinate:
        fractions = (re.search(r"[.,]\d*[1-9]", cell) and is_number(cell) for cell in cells)
        if not any(fractions) or "y" not in names:
            return "labels"
    if not grid.numeric[j]:
        if dressed := next(filter(_DRESSED_NUMBER.fullmatch, cells[:1]), None):
            raise ValueError(
                f"row {grid.lines[0]}, column {_title(grid, j)} holds {dressed!r}: write plain "
                f"numbers, or leave the column out with --drop {j + 1}."
            )
        return "text"
    return "index" if _is_index(grid, j) else None


def _numbers(grid: Grid, j: int, decimal: str) -> np.ndarray:
    cells = grid.columns[j]
    if decimal == "." and not re.search(r"[^0-9eE.+-]", "".join(cells)):
        try:
            if np.isfinite(values := np.array(cells, float)).all():
                return values
        except ValueError:
            pass  # the loop below names the cell
    found = [to_number(cell, decimal) for cell in cells]
    for line, cell, value in zip(grid.lines, cells, found, strict=True):
        if value is None or not np.isfinite(value):
            fault = f"holds {cell!r}, which is not a finite number" if cell else "is missing"
            hint = " If this row is a header, give --header." if line == 1 else ""
            raise ValueError(f"row {line}, column {_title(grid, j)} {fault}.{hint}")
    return np.array(found)


def _labels(grid: Grid, j: int, n: int) -> np.ndarray:
    cells = grid.columns[j][:n]
    for line, cell in zip(grid.lines, cells, strict=False):
        if not cell or (grid.numeric[j] and is_missing(cell)):
            raise ValueError(f"row {line}, column {_title(grid, j)} is missing its label.")
    numbers = [to_number(cell.replace(",", "."), ".") for cell in cells]
    return np.array(cells if None in numbers else numbers)
