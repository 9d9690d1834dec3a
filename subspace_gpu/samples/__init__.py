"""The data on its way to a solver: checks, types, scale, copies, chunks and views. Internal."""

from ._checks import (
    Chunks,
    check_dtype,
    check_matrix,
    check_square,
    hand_back,
    has_channels_first,
    in_order_of,
    of_every_row,
    place,
    rows_of,
    to_device,
    upload,
)
from ._copies import Samples, distinct_samples, with_surplus
from ._gaps import (
    Gappy,
    Units,
    clip_to_fences,
    fences_of,
    has_data,
    standardise,
    units_of,
    with_gaps_from,
)
from ._scale import centred, mean_of, rescale, row_lengths, times_power_of_two, unit_rows
from ._scattering import bank_on, entries_per_image, filter_bank, scatter
from ._sparse import (
    compact,
    densify,
    in_all_columns,
    in_columns,
    sparse_gram,
    without_empty_columns,
)
from ._tracks import FEWEST_TRACKS, as_tracks, homogeneous_layouts
from ._views import USUAL_COMPONENTS, Principal, Projection, principal_axes, seen_through
