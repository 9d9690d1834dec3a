"""A text file in any encoding, read in chunks of lines."""

import json
from collections import deque
from collections.abc import Iterator
from pathlib import Path

_CHUNK = 2**19  # characters
_FEWEST_AT_TOP = 6  # lines

Chunk = tuple[int, list[str]]  # the number of its first line, and the lines


def encoding_of(head: bytes, given: str | None) -> str:
    """Return the encoding of a file that begins so. Any code page counts as UTF-8."""
    return given or json.detect_encoding(head)


class Text:
    """One pass counts the lines, and keeps those at the top and the bottom.

    Digits are the same in every code page. Other bytes that are not UTF-8 become surrogates, which
    are written out again as the same bytes.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        with open(path, "rb") as file:
            self.path, self.encoding = path, encoding_of(file.read(4), encoding)
        try:
            self._survey()
        except UnicodeError as error:
            raise ValueError(f"it is cut off, or not {self.encoding} text.") from error

    def _survey(self) -> None:
        self.top: list[str] = []
        self.bottom: deque[Chunk] = deque(maxlen=2)  # of those that are not in `top`
        self.n_lines = 0
        for first, lines in self.chunks():
            if "\0" in "".join(lines[:1000]) or lines[0] < "\t":  # control characters
                raise ValueError("it is neither text nor a binary format that is known here.")
            if len(self.top) < _FEWEST_AT_TOP:
                self.top += lines
            else:
                self.bottom.append((first, lines))
            self.n_lines += len(lines)

    def chunks(self, start: int = 1) -> Iterator[Chunk]:
        """Yield the text from line `start` on. No chunk ends inside quotes."""
        with open(self.path, encoding=self.encoding, errors="surrogateescape") as file:
            for _ in range(start - 1):
                file.readline()
            while lines := file.readlines(_CHUNK):
                if start == 1:
                    lines[0] = lines[0].removeprefix("\ufeff")
                quotes, room = "".join(lines).count('"'), _CHUNK
                while quotes % 2 and room > 0 and (line := file.readline()):
                    lines.append(line)
                    quotes, room = quotes + line.count('"'), room - len(line)
                yield start, lines
                start += len(lines)

    def lines(self) -> Iterator[str]:
        return (line for _, lines in self.chunks() for line in lines)
