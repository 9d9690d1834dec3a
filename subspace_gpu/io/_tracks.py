"""Files of tracked points: a benchmark's arrays with their mask, and a tracker's long table."""

import re

import numpy as np

from ..samples import as_tracks
from ._dataset import Dataset, Variable, Variables, require_room

_SEEN, _UNSEEN = r"vis|seen|mask|valid", r"occlu|miss|invalid|unseen|invis"
_NUMBER = r"[ _]?(id|idx|index|no|n°|number)?"
_COLUMNS = {
    "frame": rf"(frame|slice|image){_NUMBER}|(position[ _])?t|time",
    "track": rf"(particle|track|point|trajectory|feature|object){_NUMBER}|id",
    "x": r"(position|pos|centroid)?[ _.]?x",
    "y": r"(position|pos|centroid)?[ _.]?y",
}


def with_tracks(variables: Variables, key: str) -> Variables:
    """Return the variables, with that of `key` as a track in each row, less what a mask hides."""
    X = as_tracks(variables[key].load())
    shape = len(X), X.shape[1] // 2
    for name, mask in variables.items():
        own_name = re.split(r"[./]", name)[-1]
        if mask.shape in (shape, shape[::-1]) and re.search(f"{_SEEN}|{_UNSEEN}", own_name, re.I):
            hidden = (mask.load() > 0) == bool(re.search(_UNSEEN, own_name, re.I))
            X[np.repeat(hidden if mask.shape == shape else hidden.T, 2, axis=1)] = np.nan
    return variables | {key: Variable.of(X, sample_axes=(0,))}


def long_columns(headers: list[str]) -> list[int] | None:
    """Return the columns of the frame, the track, x and y, if a line is one point in one frame."""
    found = {
        role: [j for j, name in enumerate(headers) if re.fullmatch(pattern, name, re.I)]
        for role, pattern in _COLUMNS.items()
    }
    if not (found["x"] and found["y"]):
        return None
    for role, columns in found.items():
        if not columns:
            raise ValueError(f"each line has one point x, y, and no column is named {role!r}.")
    # TrackMate has both a spot's ID and its TRACK_ID, and both POSITION_T and FRAME.
    return [max(js, key=lambda j: role in headers[j].lower()) for role, js in found.items()]


def pivot(lines: Dataset, frames: np.ndarray, tracks: np.ndarray) -> Dataset:
    """Return a track in each row, from lines whose X has a point's x and y."""
    names, first, rows = np.unique(tracks, return_index=True, return_inverse=True)
    times, columns = np.unique(frames, return_inverse=True)
    places, counts = np.unique(rows * len(times) + columns, return_counts=True)
    if counts.max() > 1:
        track, frame = divmod(places[counts.argmax()], len(times))
        raise ValueError(f"track {_text(names[track])} has two points in frame {times[frame]:g}.")
    require_room(16 * len(names) * len(times), f"{len(names):,} tracks in {len(times):,} frames")
    X = np.full((len(names), len(times), 2), np.nan)
    X[rows, columns] = lines.X
    labels = None if lines.labels is None else lines.labels[first]
    notes = [*lines.notes, f"tracks through {len(times)} frames, from a line for each point"]
    return Dataset(X.reshape(len(X), -1), notes, labels, list(map(_text, names)))


def _text(name: object) -> str:
    return str(name).removesuffix(".0")
