"""Finding the table in a text file: its delimiter, its header and its rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ._dataset import Options
from ._text import is_missing, is_number, tidy, to_number

_DELIMITERS = "\t;,| "
_LOOK_AHEAD = 200  # rows that decide the delimiter and the kinds of column
Row = tuple[int, list[str]]  # a line number and its cells


@dataclass
class Grid:
    delimiter: str
    headers: list[list[str]]
    lines: list[int]
    columns: list[tuple[str, ...]]
    numeric: list[bool]
    notes: list[str]


def find_grid(text: str, options: Options) -> Grid:
    delimiter = {"\\t": "\t", "tab": "\t", "space": " "}.get(
        options.delimiter or "", options.delimiter
    )
    if declared := re.match(r'"?sep=(.)"?[ \t;,]*(?=[\r\n])', text):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', got {delimiter!r}.")
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _share_of_numbers(text, d))
    rows = list(_rows(text, delimiter, strict=True))
    if not rows:
        raise ValueError("it is empty.")
    probe = [cells for _, cells in rows[-_LOOK_AHEAD:]]
    probe = [cells for cells in probe if any(map(is_number, cells))] or probe
    width = Counter(map(len, probe)).most_common(1)[0][0]
    probe = [cells for cells in probe if len(cells) == width]
    numeric = [_holds_numbers(column) for column in zip(*probe, strict=True)]

    start = _first_data_row(rows, numeric, options.header)
    above = [cells for _, cells in rows[:start]]
    # R leaves the row names' column out of the header.
    headers = [["", *cells] if len(cells) == width - 1 else cells for cells in above]
    headers = [
        cells for cells in headers if len(cells) >= width and 2 * sum(map(bool, cells)) >= width
    ]
    headers = [cells[:width] for cells in headers]
    skipped = start - len(headers)
    notes = [f"skipped {skipped} line(s) above the table"] if skipped else []
    body = [row for row in rows[start:] if not _is_comment(row[1])]
    if not body:
        raise ValueError("it has no rows of numbers.")
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"row {line} has {len(cells)} cells where the others have {width}: "
                "the table is ragged or cut off."
            )
    columns = list(zip(*(cells[:width] for _, cells in body), strict=True))
    return Grid(delimiter, headers, [line for line, _ in body], columns, numeric, notes)


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    source = (line.strip().replace("\t", " ") for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [tidy(cell) for cell in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise ValueError(f"row {reader.line_num} is not valid CSV: {error}.") from error


def _share_of_numbers(text: str, delimiter: str) -> tuple[bool, float]:
    rows = [
        cells
        for _, cells in itertools.islice(_rows(text[: 2**20], delimiter, strict=False), _LOOK_AHEAD)
    ]
    cells = [cell for row in rows for cell in row[:50]]
    share = sum(map(is_number, cells)) / max(len(cells), 1)
    share *= 0.7 if delimiter == " " else 1  # it swallows empty cells, which flatters it
    return share > 0 and 2 * sum(len(row) > 1 for row in rows) > len(rows), share


def _holds_numbers(column: tuple[str, ...]) -> bool:
    """Even a minority of numbers counts, so that the words among them are reported."""
    present = [cell for cell in column if not is_missing(cell)]
    return 5 * sum(map(is_number, present)) > len(present) if present else any(column)


def _is_comment(cells: list[str]) -> bool:
    return (
        cells[0].startswith("#") and not is_missing(cells[0]) and not any(map(is_number, cells[1:]))
    )


def _first_data_row(rows: list[Row], numeric: list[bool], header: bool | None) -> int:
    if not any(numeric):  # a list of class names, perhaps
        return int(bool(header))

    def values(cells: list[str]) -> list[str]:
        return [cell for cell, counts in zip(cells, numeric, strict=False) if counts]

    def is_data(cells: list[str]) -> bool:
        found = values(cells)
        if len(found) == sum(numeric) and all(cell and is_missing(cell) for cell in found):
            return True
        return any(map(is_number, found)) and not _is_comment(cells)

    start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows))
    # A line such as "Year, 2024" is not data if a header follows it.
    for i, (_, cells) in enumerate(rows[start : start + 20], start):
        if 2 * sum(map(is_number, values(cells))) > sum(numeric) and len(cells) >= len(numeric):
            break
        if not is_data(cells) and len(values(cells)) == sum(numeric) and all(values(cells)):
            start = i + 1
    has_names = any(2 * sum(map(bool, cells)) > len(numeric) >= 2 for _, cells in rows[:start])
    if header is not None or has_names or start + 1 >= len(rows):
        return start + (bool(header) and not has_names and start < len(rows))
    return start + _is_numbered_header(
        rows[start][0], *(values(c) for _, c in rows[start : start + 2])
    )


def _is_numbered_header(line: int, first: list[str], second: list[str]) -> bool:
    """pandas numbers its columns from 0. Other rising rows, such as wavelengths, are in doubt."""
    named = first[1:] if first[:1] == [""] else first
    if len(named) > 1 and named == [str(i) for i in range(len(named))]:
        if len(named) < len(first) or len(named) > 4 or not all(map(str.isdigit, second)):
            return True
        doubtful = True
    else:
        rising = [
            np.diff([to_number(cell.replace(",", "."), ".") or 0 for cell in row]) > 0
            for row in (first, second)
        ]
        doubtful = len(first) >= 10 and bool(rising[0].all()) and not rising[1].all()
    if doubtful:
        raise ValueError(f"row {line} may be a header of numbers: give --header or --no-header.")
    return False
