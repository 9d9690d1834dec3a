"""Writing labels."""

import csv
import io
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .tables import tidy

SUFFIXES = (".npy", ".csv")
_NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r]|[\d.,:/eE -]+$")  # a formula, a number or a date


def write_labels(file: BinaryIO, path: Path, labels: np.ndarray, names: list[str] | None) -> None:
    if path.suffix.lower() == ".npy":
        np.save(file, labels)
    else:
        write_table(file, {"label": labels}, names)


def write_table(file: BinaryIO, labels: dict[str, np.ndarray], names: list[str] | None) -> None:
    """Write columns of labels as CSV, after the samples' names if they have any."""
    columns = {heading: column.tolist() for heading, column in labels.items()}
    if names is not None:
        # A leading apostrophe stops a spreadsheet from running or converting a name.
        plain = all(name.isdecimal() and str(int(name)) == name for name in names)  # row numbers
        safe = [f"'{name}" if not plain and _NOT_TEXT.match(tidy(name)) else name for name in names]
        columns = {"name": safe} | columns
    text = io.StringIO()
    writer = csv.writer(
        text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if names else csv.QUOTE_MINIMAL
    )
    text.write(",".join(columns) + "\n")
    writer.writerows(zip(*columns.values(), strict=True))
    # Excel takes UTF-8 for a code page unless it is marked. Other bytes go out as they came.
    is_unicode = not text.getvalue().isascii() and not re.search("[\udc80-\udcff]", text.getvalue())
    file.write(text.getvalue().encode("utf-8-sig" if is_unicode else "utf-8", "surrogateescape"))


def write_map(file: BinaryIO, path: Path, labels: np.ndarray) -> None:
    """Write a matrix of labels."""
    if path.suffix.lower() == ".npy":
        np.save(file, labels)
    else:
        np.savetxt(file, labels, fmt="%d", delimiter=",")
