"""The data on its way to a solver: checks, types, scale, copies, chunks and views. Internal."""

from ._checks import check_dtype, check_matrix, check_square
from ._chunks import Chunks
from ._copies import Samples, distinct_samples
from ._placing import hand_back, place, rows_of, to_device, upload
from ._scale import centred, mean_of, rescale, row_lengths, times_power_of_two, unit_rows
from ._scattering import bank_on, entries_per_image, scatter
from ._sparse import (
    compact,
    densify,
    in_all_columns,
    in_columns,
    sparse_gram,
    without_empty_columns,
)
from ._views import Principal, Projection, View, principal_axes, seen_through, view_of
from ._wavelets import filter_bank

__all__ = [
    "Chunks",
    "Principal",
    "Projection",
    "Samples",
    "View",
    "bank_on",
    "centred",
    "check_dtype",
    "check_matrix",
    "check_square",
    "compact",
    "densify",
    "distinct_samples",
    "entries_per_image",
    "filter_bank",
    "hand_back",
    "in_all_columns",
    "in_columns",
    "mean_of",
    "place",
    "principal_axes",
    "rescale",
    "row_lengths",
    "rows_of",
    "scatter",
    "seen_through",
    "sparse_gram",
    "times_power_of_two",
    "to_device",
    "unit_rows",
    "upload",
    "view_of",
    "without_empty_columns",
]
