"""LibSVM text: a label, then index:value pairs, on each line."""

import io
import re

from sklearn.datasets import load_svmlight_file

from ._dataset import Dataset, Options


def is_libsvm(text: str) -> bool:
    lines = [line for line in text[:20_000].splitlines()[:20] if not line.lstrip().startswith("#")]
    return any(
        re.match(r"\s*[+-]?[\d.]+\s+(qid:\d+\s+)?\d+:[^\s:;]+(\s|$)", line) for line in lines
    )


def read_libsvm(text: str, options: Options) -> Dataset:
    lines = text.splitlines()
    try:
        X, y = load_svmlight_file(io.BytesIO("\n".join(lines).encode()))
    except (ValueError, OverflowError) as error:
        raise ValueError(_first_fault(lines) or f"it is not valid LibSVM text: {error}") from error
    if options.n_features is not None and X.shape[1] < options.n_features:
        X.resize(X.shape[0], options.n_features)  # the format cannot show trailing zero columns
    if options.transpose:
        raise ValueError("--transpose does not apply to LibSVM text, whose lines are its samples.")
    labels = y if options.labels in ("y", "label", "labels", "1") else None
    return Dataset(X, ["LibSVM text", "left out the labels (--labels y)"], labels)


def _first_fault(lines: list[str]) -> str | None:
    number = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
    for row, line in enumerate(lines, 1):
        for column, item in enumerate(line.partition("#")[0].split(), 1):
            if not re.fullmatch(number if column == 1 else rf"(\d{{1,9}}|qid):{number}", item):
                wanted = "a number" if column == 1 else "index:value"
                return f"row {row}, column {column} holds {item!r}, which is not {wanted}."
    return None
