"""Files: users' data, labels and saved models. Internal, apart from `save` and `load`."""

from ._dataset import Dataset, Options, View
from ._labels import SUFFIXES, write_labels, write_map, write_table
from ._models import load, save, write_model
from ._read import read_dataset
from ._screening import Preparation, Screened, part_of, recall, remember, screen
from ._views import read_views, smooth
from .tables import tidy
