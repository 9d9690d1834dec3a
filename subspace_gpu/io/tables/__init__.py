"""Tables: delimited text, and the part that each column of any table plays. Internal."""

from ._body import read_delimited
from ._columns import dataset_of, label_column
from ._table import Table, cells_of, is_number, tidy
from ._text import Text, encoding_of
