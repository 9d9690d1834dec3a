"""Clusters as subspaces: their bases, their likelihood, and the mixture. Internal."""

from ._completion import Union, complete, fit_union, is_cramped
from ._evidence import (
    Products,
    discount,
    evidence_by_level,
    evidence_of,
    flat_dimension,
    gain_of_means,
)
from ._fit import COORDINATES, Subspaces, fit_subspaces, misfits, reduce_dimension
from ._likelihood import (
    Landmarks,
    complete_labels,
    has_gross_errors,
    landmarks_if_truer,
    landmarks_of,
    likeliest,
    log_densities,
    memberships,
    posterior,
    votes,
)
from ._mixture import MixtureEM, MixtureFit
from ._two_views import MINIMAL_SAMPLE, Geometry, squared_distances
