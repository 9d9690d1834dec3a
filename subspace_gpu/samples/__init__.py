"""The data on its way to a solver: checks, types, scale, copies and chunks. Internal."""

from ._checks import check_dtype, check_matrix, check_square
from ._chunks import Chunks
from ._copies import Samples, distinct_samples
from ._placing import densify, hand_back, place, rows_of, to_device, upload
from ._scale import centred, rescale, times_power_of_two, unit_rows

__all__ = [
    "Chunks",
    "Samples",
    "centred",
    "check_dtype",
    "check_matrix",
    "check_square",
    "densify",
    "distinct_samples",
    "hand_back",
    "place",
    "rescale",
    "rows_of",
    "times_power_of_two",
    "to_device",
    "unit_rows",
    "upload",
]
