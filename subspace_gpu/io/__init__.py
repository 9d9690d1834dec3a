"""Files: users' data, labels and saved models. Internal, apart from `save` and `load`."""

from ._models import load, save

__all__ = ["load", "save"]
