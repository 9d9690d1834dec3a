"""Decoding text, and reading numbers as people write them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from ._dataset import require_room

_MARKS = {  # UTF-32 comes first: its mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MISSING = re.compile(r"|[-?.]|na|n/a|nan|null|none|[+-]?inf(inity)?|#[a-z/0]+[!?]|#n/a", re.I)


def _number(point: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_NUMBER = {".": _number(".", ", '"), ",": _number(",", ". '")}


def decode(path: Path, encoding: str | None) -> tuple[str, list[str]]:
    """The file's text, and a note if its encoding had to be assumed."""
    require_room(16 * path.stat().st_size, "Reading this text file")
    raw, notes = path.read_bytes(), []
    if encoding is None:
        encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding} is not a known encoding.") from error
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(f"it is cut off, or not {encoding} text: {error.reason}.") from error
        text = raw.decode("cp1252", errors="replace")  # digits are the same in every code page
        notes.append("not UTF-8, so names are read as Windows-1252 (see --encoding)")
    if "\0" in text:
        raise ValueError("it is neither text nor a .npy, .npz, .mat or HDF5 file.")
    return text.removeprefix("\ufeff"), notes


def tidy(cell: str) -> str:
    """Without padding, and with plain spaces, digits and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.strip()


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    return float(re.sub(r"[, ']" if decimal == "." else r"[. ']", "", cell).replace(",", "."))


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that the cells prove. 1,234 proves nothing, nor does 1.234 among semicolons."""
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in cells:
        fits = [mark for mark in votes if _NUMBER[mark].fullmatch(cell)]
        if len(fits) == 1:
            votes[fits[0]] += 1
            if votes[fits[0]] > 100:
                break
        elif fits and ("," in cell or ("." in cell and delimiter == ";")):
            doubtful = cell
    if doubtful and not any(votes.values()):
        raise ValueError(
            f"{doubtful!r} may have a decimal mark or a thousands separator: "
            "give --decimal '.' or --decimal ','."
        )
    return max(votes, key=lambda mark: votes[mark])
