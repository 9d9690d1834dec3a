"""Batched proximal operators, and penalties for the solvers.

Each operator takes any backend's array, works over the last axis (or two), allows any leading
batch axes, and returns a new array like its input. A threshold is a number, or an array that
broadcasts against the input, such as one of shape (..., 1). NaN stays NaN, and spoils its whole row
or matrix where the entries depend on each other.

Each public operator checks its arguments and then calls a function of the same file, which the
solvers call too. Those, like all names that are not in `__all__`, are internal.
"""

from ..storage import publish as _publish
from ._affine import affine, affine_l1, clear
from ._penalties import (
    L1,
    NUCLEAR_NORM,
    Penalty,
    compile_for,
    dual_norm,
    has_dual,
    is_separable,
    on_device_of,
    plain_l1,
    prox_of,
)
from ._projections import Entries, greedy_selection, gshp, leading, top_k, without_repeats
from ._singular import nuclear, shrink_through_gram, shrink_through_svd, singular_value_threshold
from ._thresholds import (
    firm,
    firm_threshold,
    group_threshold,
    hard,
    hard_threshold,
    of_groups,
    of_power,
    power_threshold,
    soft,
    soft_threshold,
)

__all__ = [
    "L1",
    "Penalty",
    "affine_l1",
    "firm_threshold",
    "group_threshold",
    "gshp",
    "hard_threshold",
    "power_threshold",
    "singular_value_threshold",
    "soft_threshold",
    "top_k",
]

_publish(__name__)
