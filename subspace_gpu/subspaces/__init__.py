"""A cluster's basis and its likelihood. Internal."""

from ._fit import Subspaces, fit_subspaces
from ._likelihood import complete_labels, likeliest

__all__ = ["Subspaces", "complete_labels", "fit_subspaces", "likeliest"]
