"""The command `backends`."""

from argparse import Namespace
from typing import Any

from ..backends import NAMES, available_backends, get_backend
from ..datasets import make_subspaces
from ..estimators import ElasticNetSubspaceClustering
from ..metrics import clustering_accuracy


def backends(_: Namespace) -> int:
    X = make_subspaces(120, noise=0.1, random_state=0)[0]
    found, reference, failed = available_backends(), None, False
    for name in NAMES:
        for device in found.get(name, [None]):  # with none, the error says why
            try:
                where: dict[str, Any] = {"backend": name, "device": device, "dtype": "float32"}
                model = ElasticNetSubspaceClustering(3, tol=1e-5, random_state=0, **where).fit(X)
            except Exception as error:  # a broken driver can raise anything
                failed |= device is not None
                print(f"{name}: {f'{device} failed' if device else 'unavailable'}: {error}")
                continue
            reference = reference or model
            difference = abs(model.representation_matrix_ - reference.representation_matrix_).max()
            agrees = (
                difference < 1e-2 and clustering_accuracy(reference.labels_, model.labels_) == 1
            )
            failed |= not agrees
            print(
                f"{name}: {device} ({get_backend(name, device).hardware}) "
                f"{'agrees with' if agrees else 'DIFFERS from'} numpy, "
                f"coefficients within {difference:.0e}"
            )
    return failed
