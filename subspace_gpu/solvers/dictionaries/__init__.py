"""The atoms that the block solvers scan: dense, sparse or local. Internal."""

from ._base import Dictionary, Query, WholeDictionary, residual_of
from ._choice import make_dictionary, usual_dictionary_size
from ._given import GivenDictionary
from ._half import half_precision_error
from ._neighbors import nearest
from ._selection import Picks
from ._spans import subspace_neighbours
from ._stacked import StackedDictionary
