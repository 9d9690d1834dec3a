"""The command `demo`."""

import time
from argparse import Namespace

from sklearn.datasets import load_digits

from ..backends import get_backend
from ..datasets import make_subspaces
from ..estimators import AutoSubspaceClustering, ElasticNetSubspaceClustering
from ..metrics import clustering_accuracy


def demo(arguments: Namespace) -> None:
    backend = get_backend(arguments.backend, arguments.device)
    options = {"backend": arguments.backend, "device": arguments.device, "dtype": "float32"}
    generated = make_subspaces(5000, 50, 10, 6, noise=0.2, random_state=0)
    for name, (X, y), estimator in (
        ("generated subspaces", generated, ElasticNetSubspaceClustering),
        ("handwritten digits", load_digits(return_X_y=True), AutoSubspaceClustering),
    ):
        start = time.perf_counter()
        labels = estimator(10, random_state=0, **options).fit_predict(X)
        print(
            f"{name}, {X.shape[0]} × {X.shape[1]}, {estimator.__name__}: "
            f"accuracy {clustering_accuracy(y, labels):.1%}, "
            f"time {time.perf_counter() - start:.1f} s, "
            f"backend {backend.name} {backend.device_name}"
        )
