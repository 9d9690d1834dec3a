"""A delimited table's body. NumPy parses it, and a chunk that it refuses goes cell by cell."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._dataset import Options, is_label_name, require_room
from ._dialect import TABS, Dialect, find_dialect, is_comment, rows_in
from ._table import Table, decimal_mark, is_missing, is_number
from ._text import Text

_SWAP = str.maketrans(",.", ".,")  # decimal commas become points, and a point is then refused


class _Part(NamedTuple):
    lines: np.ndarray
    X: np.ndarray
    cells: dict[int, list[str]]


def read_delimited(path: Path, options: Options) -> Table:
    options.refuse("a binary file", "key", "sample_axes")
    text = Text(path, options.encoding)
    dialect = find_dialect(text, options)
    table = Table(dialect.headers, dialect.numeric, notes=dialect.notes)
    table.label_columns = _appended_classes(dialect)
    kept = table.may_not_be_features(options) + ([0] if _may_count_rows(dialect) else [])
    table.cells = {j: [] for j in sorted(set(kept))}
    table.decimal = options.decimal or decimal_mark(
        _marked_cells(text, dialect, table, options), dialect.delimiter
    )
    shape, n = (text.n_lines, len(table.plain)), 0
    require_room(shape[0] * (8 * shape[1] + 64 * len(kept)), f"A table of {shape[0]:,} lines")
    X, numbers = np.empty(shape), np.empty(shape[0], int)
    for first, lines in text.chunks(dialect.start):
        part = _at_once(table, dialect.delimiter, first, lines)
        part = part or _cell_by_cell(table, dialect.delimiter, first, lines)
        table.blank_lines += _blank(lines, first, dialect.delimiter, len(table.numeric))
        rows = slice(n, n := n + len(part.lines))
        X[rows], numbers[rows] = part.X, part.lines
        for j, cells in part.cells.items():
            table.cells[j] += cells
    if not n:
        raise ValueError("it has no rows of numbers.")
    table.X, table.lines = X[:n], numbers[:n]
    for j, cells in table.cells.items():  # the rows that decided its kind may all have been gaps
        present = (cell for cell in cells if not is_missing(cell))
        table.numeric[j] |= "" in cells and all(map(is_number, present))
    return table


def _blank(lines: list[str], first: int, delimiter: str, width: int) -> list[int]:
    """Return the lines whose cells are all empty, which is how pandas writes a row with no data."""
    mark, padding = delimiter[0], f'{delimiter}" \n'
    numbered = () if mark == " " else enumerate(lines, first)
    empty = [(i, line) for i, line in numbered if not line.strip(padding)]
    found = [i for i, line in empty if '"' in line or line.count(mark) >= max(width - 1, 1)]
    if not found:
        return []
    # A row is known by its last line, and a line inside a quoted cell is no row.
    reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
    rows = {first - 1 + reader.line_num for cells in reader if not "".join(cells).strip()}
    return [i for i in found if i in rows]


def _appended_classes(dialect: Dialect) -> tuple[int, ...]:
    """pandas.concat([X, y], axis=1) numbers the columns 0, 1, …, and 0 again for y."""
    names = dialect.headers[0] if dialect.headers else []
    if names[-1:] != ["0"] or names.count("0") != 2 or "1" not in names:
        return ()
    whole = all(re.fullmatch(r"-?\d+(\.0)?", row[-1]) for row in dialect.first_rows)
    return (len(names) - 1,) if whole else ()


def _may_count_rows(dialect: Dialect) -> bool:
    cells = [row[0] for row in dialect.first_rows]
    if not all(map(str.isdecimal, cells)):
        return False
    unnamed = bool(dialect.headers) and not any(header[0] for header in dialect.headers)
    return unnamed or bool((np.diff(list(map(int, cells))) == 1).all())


def _marked_cells(text: Text, dialect: Dialect, table: Table, options: Options) -> Iterator[str]:
    """Yield the cells that could show the decimal mark, for as long as they are asked for."""
    unused = {table.column(name) for name in filter(None, (options.labels, *options.drop))}
    for j in table.cells:
        if any(is_label_name(name) and name.casefold() != "y" for name in table.names(j)):
            unused.add(j)
    used = [j for j, counts in enumerate(table.numeric) if counts and j not in unused]
    comma = '"' if dialect.delimiter == "," else ","
    for first, lines in [] if options.labels_only else text.chunks(dialect.start):
        if "." in (chunk := "".join(lines)) or comma in chunk:
            for _, cells in rows_in(lines, first, dialect.delimiter):
                yield from (c for j in used if j < len(cells) if not (c := cells[j]).isdecimal())


def _at_once(table: Table, delimiter: str, first: int, lines: list[str]) -> _Part | None:
    numbers = np.flatnonzero([not line.isspace() for line in lines])
    chunk = "".join(lines)
    padded_quotes = delimiter != " " and '"' in chunk and f"{delimiter} " in chunk
    if (
        padded_quotes
        or delimiter == TABS
        or not len(numbers)
        or len(table.cells) == len(table.numeric)
    ):
        return None
    swap = _SWAP if table.decimal == "," else {}
    lines = [lines[i].translate(swap) if swap else lines[i] for i in numbers]
    runs = [list(run) for _, run in groupby(range(len(table.numeric)), table.cells.__contains__)]
    dtype = [(str(run[0]), "O" if run[0] in table.cells else "f8", (len(run),)) for run in runs]
    with suppress(ValueError, TypeError):
        between = None if delimiter == " " else delimiter.translate(swap)
        rows = np.loadtxt(lines, dtype, delimiter=between, comments=None, quotechar='"', ndmin=1)
        X = np.hstack([rows[str(run[0])] for run in runs if run[0] not in table.cells])
        if len(X) == len(lines) and not np.isinf(X).any():
            cells = {
                j: [cell.translate(swap).strip() for cell in rows[str(run[0])][:, j - run[0]]]
                for run in runs
                for j in run
                if j in table.cells
            }
            return _Part(first + numbers, X, cells)
    return None


def _cell_by_cell(table: Table, delimiter: str, first: int, lines: list[str]) -> _Part:
    rows = [row for row in rows_in(lines, first, delimiter) if not is_comment(row[1])]
    width, plain = len(table.numeric), table.plain
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"row {line} has {len(cells)} cells where the others have {width}: "
                "the table is ragged or cut off."
                + (" If any white space parts them, give --delimiter space." * (delimiter == "\t"))
            )
    X = [[table.number(cells[j], line, j) for j in plain] for line, cells in rows]
    return _Part(
        np.array([line for line, _ in rows], int),
        np.reshape(X, (len(rows), len(plain))),
        {j: [cells[j] for _, cells in rows] for j in table.cells},
    )
