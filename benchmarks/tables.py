"""Reading a CSV file of 200 MB, beside numpy.loadtxt. Each reader has a process of its own.

python -m benchmarks.tables
"""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from subspace_gpu.io import Options, read_dataset

from .common import header, main, row, timed
from .scale import peak_gib


def _measure(path, columns):
    before = peak_gib()
    if columns:
        seconds, X = timed(np.loadtxt, path, delimiter=",", skiprows=1, usecols=columns)
    else:
        seconds, X = timed(lambda: read_dataset(path, Options()).X)
    return seconds, (peak_gib() - before) * 2**30 / X.nbytes


def _write(path, n, p, named):
    rng, form = np.random.default_rng(0), "row{0},{1},{2}\n" if named else "{1}\n"
    with open(path, "w") as file:
        names = ",".join(f"f{j}" for j in range(p))
        file.write(f"name,{names},label\n" if named else f"{names}\n")
        lines = [",".join(f"{x:.6f}" for x in values) for values in rng.normal(size=(100, p))]
        file.writelines(form.format(i, lines[i % 100], i % 7) for i in range(n))


def csv():
    header("Table", "MB", "loadtxt, s", "Ours, s", "Over loadtxt", "Memory over the array's")
    for n, p, named in ((210_000, 100, False), (210_000, 100, True), (2_000_000, 10, False)):
        with tempfile.TemporaryDirectory() as folder:
            _write(path := Path(folder) / "table.csv", n, p, named)
            runs = []
            for columns in (range(named, named + p), None):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    runs.append(pool.submit(_measure, path, columns).result())
            (peer, _), (ours, memory) = runs
            title = f"{n:,} × {p}" + (", with names and labels" if named else "")
            row(title, path.stat().st_size / 1e6, peer, ours, ours / peer, memory)


if __name__ == "__main__":
    main(csv)
