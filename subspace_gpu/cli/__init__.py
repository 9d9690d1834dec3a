"""The command `subspace-gpu`. Each subcommand imports only what it needs."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ._parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # a symbol must not break a narrow locale
        sys.stdout.reconfigure(errors="replace")
    words = sys.argv[1:] if argv is None else argv
    arguments = build_parser("cluster" in words or "bench" in words).parse_args(words)
    try:
        command = getattr(importlib.import_module(arguments.module, __name__), arguments.command)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(command(arguments) or 0)
    except (ValueError, TypeError, OSError, MemoryError, ImportError, RuntimeError) as error:
        _complain("error", error)
        return 1
    except KeyboardInterrupt:
        _complain("error", "interrupted.")
        return 130


def message(kind: str, cause: Any) -> str:
    """Return an error or a warning in one line."""
    return f"subspace-gpu: {kind}: {' '.join(str(cause).split()) or type(cause).__name__}"


def _show_warning(*arguments: Any, **_: Any) -> None:
    _complain("warning", arguments[0])


def _complain(kind: str, cause: Any) -> None:
    print(message(kind, cause), file=sys.stderr)
