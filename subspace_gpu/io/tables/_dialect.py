"""How a text file lays out its table, from the lines at its top and its bottom."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._dataset import Options
from ._table import is_missing, is_number, to_number
from ._text import Text

_DELIMITERS = "\t;,| "
TABS = "\t\t"  # stands for any run of tabs
_LOOK_AHEAD = 200  # rows that decide the delimiter and the kinds of column
_MOST_CELLS = 40_000  # in those rows, unless they are very long
Row = tuple[int, list[str]]  # the line that it ends on, and its cells


@dataclass
class Dialect:
    delimiter: str
    headers: list[list[str]]
    numeric: list[bool]
    start: int  # the line at which the body begins
    first_rows: list[list[str]]  # of the body
    notes: list[str]


def find_dialect(text: Text, options: Options) -> Dialect:
    named = {"\\t": "\t", "tab": "\t", "space": " "}
    delimiter, top = named.get(options.delimiter or "", options.delimiter), list(text.top)
    if declared := top and re.fullmatch(r'"?sep=(.)"?[ \t;,]*\n', top[0]):  # Excel's hint
        delimiter, top[0] = delimiter or declared[1], "\n"
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', got {delimiter!r}.")
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fraction_of_numbers(top, d))
    rows = list(rows_in(top, 1, delimiter))
    if not rows:
        raise ValueError("it is empty.")
    last = [row for first, lines in text.bottom for row in rows_in(lines, first, delimiter)]
    if delimiter == "\t" and not options.delimiter and _is_lined_up(rows + last):
        delimiter = TABS
        rows, last = ([(i, list(filter(None, cells))) for i, cells in x] for x in (rows, last))
    numeric = _kinds([cells for _, cells in (rows + last)[-_LOOK_AHEAD:]])

    width, start = len(numeric), _first_data_row(rows, numeric, options.header)
    above = [cells for _, cells in rows[:start]]
    if delimiter == " ":
        counted = all(cells[0].isdecimal() or is_comment(cells) for _, cells in rows[start:])
        above = [_strip_comment(cells, width, counted) for cells in above]
    # R leaves the row names' column out of the header.
    above = [["", *cells] if cells and len(cells) == width - 1 else cells for cells in above]
    headers = [c[:width] for c in above if len(c) >= width and 2 * sum(map(bool, c)) >= width]
    skipped = start - len(headers)
    notes = [f"skipped {skipped} line(s) above the table"] if skipped else []
    notes += ["runs of tabs read as one (see --delimiter)"] if delimiter == TABS else []
    line = rows[start - 1][0] + 1 if start else 1 + bool(declared)
    first_rows = [cells for _, cells in rows[start:][:_LOOK_AHEAD] if not is_comment(cells)]
    return Dialect(delimiter, headers, numeric, line, first_rows, notes)


def rows_in(lines: Iterable[str], first: int, delimiter: str) -> Iterator[Row]:
    """Return the rows that are not empty."""
    source = (line.strip().replace("\t", " ") for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter[0], skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                cells = list(filter(None, cells)) if delimiter == TABS else cells
                yield first - 1 + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"row {first - 1 + reader.line_num} is not valid CSV: {error}.") from error


def _is_lined_up(rows: list[Row]) -> bool:
    """Whether empty cells only line values up: all rows have as many, in different places."""
    start = next((i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells))), 0)
    body = (cells for _, cells in rows[start:] if not is_comment(cells))
    places = {tuple(j for j, cell in enumerate(cells) if cell) for cells in body}
    counts = set(map(len, places))
    names = sum(map(bool, rows[start - 1][1])) if start else 0
    return len(places) > 1 and len(counts) == 1 and names <= max(counts)


def _strip_comment(words: list[str], width: int, counted: bool) -> list[str]:
    """A comment is a header if it has a word for each column. # may head a column that counts."""
    if words[0] != "#" or (counted and len(words) == width):
        return words
    return words[1:] if len(words) == width + 1 else []


def _fraction_of_numbers(lines: list[str], delimiter: str) -> tuple[bool, float]:
    try:
        rows = [cells for _, cells in itertools.islice(rows_in(lines, 1, delimiter), _LOOK_AHEAD)]
    except ValueError:  # with the wrong delimiter, a long line is one overlong cell
        return False, 0.0
    cells = [cell for row in rows for cell in row[:50]]
    fraction = sum(map(is_number, cells)) / max(len(cells), 1)
    fraction *= 0.7 if delimiter == " " else 1  # it swallows empty cells, which flatters it
    return fraction > 0 and 2 * sum(len(row) > 1 for row in rows) > len(rows), fraction


def _kinds(rows: list[list[str]]) -> list[bool]:
    """Whether each column holds numbers."""
    rows = [cells for cells in rows if any(map(is_number, cells))] or rows
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [cells for cells in rows if len(cells) == width][-max(_MOST_CELLS // width, 10) :]
    return [_holds_numbers(column) for column in zip(*rows, strict=True)]


def _holds_numbers(column: tuple[str, ...]) -> bool:
    """Even a minority of numbers counts, so that the words among them are reported."""
    present = [cell for cell in column if not is_missing(cell)]
    return 5 * sum(map(is_number, present)) > len(present) if present else any(column)


def is_comment(cells: list[str]) -> bool:
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    return not any(map(is_number, cells[1:2] if cells[0] == "#" else cells[1:]))


def _first_data_row(rows: list[Row], numeric: list[bool], header: bool | None) -> int:
    if not any(numeric):  # a list of class names, perhaps
        return int(bool(header))

    def values(cells: list[str]) -> list[str]:
        return [cell for cell, counts in zip(cells, numeric, strict=False) if counts]

    def is_data(cells: list[str]) -> bool:
        found = values(cells)
        if len(found) == sum(numeric) and all(cell and is_missing(cell) for cell in found):
            return set(found) != {"-"} or cells is rows[0][1]  # dashes under a header are units
        return any(map(is_number, found)) and not is_comment(cells)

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
    (line, first), (_, second) = rows[start : start + 2]
    if _numbers_samples(values(first), rows[start:], numeric):
        return start + 1
    return start + _is_numbered_header(line, values(first), values(second))


def _words_of_its_own(rows: list[Row], numeric: list[bool]) -> int:
    """Return columns that repeat a few words, and have another in the first row."""
    columns = zip(*(cells for _, cells in rows[:_LOOK_AHEAD]), numeric, strict=False)
    return sum(
        not counts and first not in ("", *rest) and 2 * len(set(rest)) <= len(rest)
        for first, *rest, counts in columns
    )


def _numbers_samples(first: list[str], rows: list[Row], numeric: list[bool]) -> bool:
    """Whether a row heads the columns by number. One word of its own may be only a rare class."""
    if not all(map(str.isdecimal, first)) or not len(set(first)) == len(first) > 4:
        return False
    numbers = list(map(int, first))
    unbroken = max(numbers) - min(numbers) < len(numbers)
    return _words_of_its_own(rows, numeric) >= (1 if unbroken else 2)


def _is_numbered_header(line: int, first: list[str], second: list[str]) -> bool:
    """pandas numbers each frame from 0. Other rising rows, such as wavelengths, are in doubt."""
    named = first[1:] if first[:1] == [""] else first
    pairs = itertools.pairwise(["-1", *named])
    counted = all(b == "0" or (b.isdecimal() and int(b) == int(a) + 1) for a, b in pairs)
    if counted and len(named) > 1 and named.count("0") <= max(1, len(named) // 4):
        if len(named) < len(first) or len(named) > 4 or not all(map(str.isdigit, second)):
            return True
        ambiguous = True
    else:
        rising = [
            np.diff([to_number(cell.replace(",", "."), ".") or 0 for cell in row]) > 0
            for row in (first, second)
        ]
        ambiguous = len(first) >= 10 and bool(rising[0].all()) and not rising[1].all()
    if ambiguous:
        raise ValueError(f"row {line} may be a header of numbers: give --header or --no-header.")
    return False
