"""Whole fits on each of this machine's GPUs beside NumPy, as Markdown. It needs no data files.

python -m benchmarks.gpu_report [DEVICE ...], by default every device that is not a CPU
"""

import json
import sys

import numpy as np

import subspace_gpu as sg
from subspace_gpu.backends import get_backend
from subspace_gpu.datasets import make_subspaces

from .common import every_model, header, row, stopping_early


def fits(backends, n):
    X = make_subspaces(n, 256, 10, 8, noise=0.3, random_state=0)[0].astype(np.float32)
    for name, (model, rows) in every_model(10).items():
        with stopping_early():
            print(f"\n{name}\n\n```\n{sg.bench.compare(model, X[:rows], backends=backends)}\n```")


def report(devices=(), n=20_000, sizes=(2000,)):
    places = [
        (backend, device)
        for backend, found in sg.available_backends().items()
        for device in found
        if (device in devices if devices else get_backend(backend, device).is_gpu)
    ]
    if not places:
        sys.exit(f"No GPU was found. The backends and devices are {sg.available_backends()}.")
    parts = sg.bench.run(sizes, ["float32"], backends=[backend for backend, _ in places])
    print("# subspace_gpu on a GPU\n\n```json")
    print(json.dumps({name: parts[name] for name in ("hardware", "versions")}, indent=1))
    print("```")
    fits([backend for backend, _ in places], n)
    columns = "task", "n", "backend", "device", "seconds", "difference", "agrees"
    header(*columns)
    for result in parts["results"]:
        row(*(result[name] for name in columns))


if __name__ == "__main__":
    report(sys.argv[1:])
