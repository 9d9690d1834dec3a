"""Files: users' data, labels and saved models. Internal, apart from `save` and `load`."""

from ._dataset import Dataset, Options
from ._labels import SUFFIXES, write_labels, write_map, write_table
from ._models import load, save, write_model
from ._read import read_dataset
from ._screening import Preparation, Screened, screened
from .tables import tidy

__all__ = [
    "SUFFIXES",
    "Dataset",
    "Options",
    "Preparation",
    "Screened",
    "load",
    "read_dataset",
    "save",
    "screened",
    "tidy",
    "write_labels",
    "write_map",
    "write_model",
    "write_table",
]
