"""The online model: a basis learned from a stream, and k-means on its coefficients. Internal."""

from ._basis import Basis, Weights
from ._centres import Centres
from ._passes import RANK_PER_CLUSTER, Sample, label_sample, learn_epochs, start_stream
from ._stream import Learner, Stream, reservoir_size

__all__ = [
    "RANK_PER_CLUSTER",
    "Basis",
    "Centres",
    "Learner",
    "Sample",
    "Stream",
    "Weights",
    "label_sample",
    "learn_epochs",
    "reservoir_size",
    "start_stream",
]
