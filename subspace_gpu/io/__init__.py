"""Files: users' data, labels and saved models. Internal, apart from `save` and `load`."""

from ._dataset import Dataset, Options
from ._labels import SUFFIXES, write_labels
from ._models import load, save, write_model
from ._read import read_dataset

__all__ = [
    "SUFFIXES",
    "Dataset",
    "Options",
    "load",
    "read_dataset",
    "save",
    "write_labels",
    "write_model",
]
