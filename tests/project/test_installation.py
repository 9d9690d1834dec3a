"""The package as users get it: built, and installed away from the checkout with no extras."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.io
from helpers import easy

ROOT = Path(__file__).parents[2]


def test_a_wheel_and_a_git_url_with_the_core_dependencies(tmp_path):
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PYTHON")
    }

    def run(*command, cwd=tmp_path, status=0):
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    source, tools = tmp_path / "source", tmp_path / "env" / "bin"
    shutil.copytree(
        ROOT / "subspace_gpu", source / "subspace_gpu", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    for step in ("init", "add .", "-c user.name=test -c user.email=test commit -m test"):
        run("git", *step.split(), cwd=source)
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", source)
    run(sys.executable, "-m", "venv", "env")

    X, y = easy()
    np.savetxt(tmp_path / "X.csv", X, delimiter=",")
    np.save(tmp_path / "X.npy", X)
    scipy.io.savemat(tmp_path / "X.mat", {"fea": X.T, "gnd": y})
    for package in (*tmp_path.glob("*.whl"), f"git+{source.as_uri()}"):
        run(tools / "pip", "uninstall", "--yes", "subspace-gpu")
        run(tools / "pip", "install", "--no-compile", package)
        assert list(tools.parent.glob("lib/*/site-packages/subspace_gpu/py.typed"))
        assert run(tools / "subspace-gpu", "demo").count("accuracy") == 2
        for name in ("X.csv", "X.npy", "X.mat"):
            assert run(tools / "subspace-gpu", "cluster", name, "-k", "3").split() == list(
                map(str, y)
            )

    for name, start, extra in (
        ("X.parquet", b"PAR1\0", "tables"),
        ("X.arff", b"@relation t\n", "tables"),
        ("X.h5ad", b"\x89HDF\r\n", "hdf5"),
        ("X.tif", b"II*\0", "images"),
        ("X.hdr", b"ENVI\n", "images"),
        ("X.safetensors", b'\2\0\0\0\0\0\0\0{"', "safetensors"),
    ):
        (tmp_path / name).write_bytes(start)
        assert f"subspace-gpu[{extra}]" in run(tools / "subspace-gpu", "cluster", name, status=1)
