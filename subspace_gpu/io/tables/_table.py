"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._dataset import Options, is_label_name

_ESCAPED = re.compile("[\udc80-\udcff]")
_MISSING = re.compile(r"|[-?.]|na|n/a|nan|null|none|[+-]?inf(inity)?|#[a-z/0]+[!?]|#n/a", re.I)


def _number(point: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_NUMBER = {".": _number(".", ", '"), ",": _number(",", ". '")}


def tidy(cell: str) -> str:
    """Return a cell without padding, and with plain spaces, digits and minus signs.

    It is for comparing and parsing, so bytes that are not UTF-8 count as those of Western Excel.
    """
    if not cell.isascii():
        cell = _ESCAPED.sub(
            lambda x: bytes([ord(x[0]) - 0xDC00]).decode("cp1252", "ignore") or x[0], cell
        )
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.strip()


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(tidy(cell)) for pattern in _NUMBER.values())


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(tidy(cell)))


def to_number(cell: str, decimal: str) -> float | None:
    if not _NUMBER[decimal].fullmatch(cell := tidy(cell)):
        return None
    return float(re.sub(r"[, ']" if decimal == "." else r"[. ']", "", cell).replace(",", "."))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """Return the mark that the cells prove. 1,234 proves none, nor 1.234 among semicolons."""
    votes, ambiguous = {".": 0, ",": 0}, None
    for cell in map(tidy, cells):
        fits = [mark for mark in votes if _NUMBER[mark].fullmatch(cell)]
        if len(fits) == 1:
            votes[fits[0]] += 1
            if votes[fits[0]] > 100:
                break
        elif fits and ("," in cell or ("." in cell and delimiter == ";")):
            ambiguous = cell
    if ambiguous and not any(votes.values()):
        raise ValueError(
            f"{ambiguous!r} may have a decimal mark or a thousands separator: "
            "give --decimal '.' or --decimal ','."
        )
    return max(votes, key=lambda mark: votes[mark])


# A table of any format, before its columns have their parts.

INDEX_NAME = re.compile(
    r"|unnamed: ?\d+|index|idx|row|#|(.*[-_ .])?id|(?-i:.*[a-z]I[Dd])|__index_level_\d+__|serial"
    r"|(sample|subject|patient|serial|row|record|case)[-_ .]?(id|no\.?|nr\.?|num|number|#)",
    re.I,
)


@dataclass
class Table:
    """Columns that can only be features are numbers in `X`. The others keep their `cells`."""

    headers: list[list[str]]
    numeric: list[bool]  # of each column
    X: Any = None
    cells: dict[int, list[str]] = field(default_factory=dict)
    lines: Sequence[int] | np.ndarray = ()  # of each row, for messages
    blank_lines: list[int] = field(default_factory=list)  # that have delimiters alone
    decimal: str = "."
    notes: list[str] = field(default_factory=list)
    label_columns: tuple[int, ...] = ()  # by the format's convention

    @property
    def plain(self) -> list[int]:
        return [j for j in range(len(self.numeric)) if j not in self.cells]

    def names(self, j: int) -> list[str]:
        return [tidy(header[j]) for header in self.headers]

    def title(self, j: int) -> str:
        return " ".join([str(j + 1), *(repr(h[j]) for h in self.headers[:1] if h[j])])

    def column(self, name: str, *, strict: bool = False) -> int | None:
        """Find a column by its name in any case, or else by its number from 1."""
        wanted, width = tidy(name).casefold(), len(self.numeric)
        found = [j for j in range(width) if wanted in map(str.casefold, self.names(j))]
        if len(found) > 1:
            raise ValueError(f"{len(found)} columns are named {name!r}: give the column's number.")
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= width:
            return int(wanted) - 1
        if not found and strict:
            raise ValueError(f"it has no column {name!r}.")
        return found[0] if found else None

    def may_not_be_features(self, options: Options) -> list[int]:
        """Return the columns whose cells a reader must keep."""
        named = {self.column(name) for name in filter(None, (options.labels, *options.drop))}

        def special(j: int) -> bool:
            names = self.names(j)
            indexed = any(names) and all(map(INDEX_NAME.fullmatch, names))
            return j in named or indexed or any(map(is_label_name, names)) or not self.numeric[j]

        every = range(len(self.numeric))
        return [j for j in every if options.labels_only or j in self.label_columns or special(j)]

    def number(self, cell: str, line: int, j: int) -> float:
        """Return the value of a cell, or NaN if it is missing."""
        if is_missing(cell) and "inf" not in cell.lower():
            return np.nan
        value = to_number(cell, self.decimal)
        if value is None or not np.isfinite(value):
            advice = f"Mend it, remove the row, or leave the column out with --drop {j + 1}."
            advice = "If this row is a header, give --header." if line == 1 else advice
            raise ValueError(
                f"row {line}, column {self.title(j)} holds {cell!r}, which is not a finite "
                f"number. {advice}"
            )
        return value

    def require_finite(self) -> None:
        """Refuse infinity, in a format whose library has read the numbers."""
        rows, columns = np.nonzero(np.isinf(self.X))
        if len(rows):
            self.number("inf", self.lines[rows[0]], self.plain[columns[0]])


def cells_of(values: Iterable[Any]) -> list[str]:
    """Return a library's values as a text file would have them."""
    return [
        "" if x is None else str(x).removesuffix(".0") if isinstance(x, float) else str(x)
        for x in values
    ]
