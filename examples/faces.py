"""Group photographs of faces by person, whatever the light.

A public set is the cropped Extended Yale B (Georghiades, Belhumeur and Kriegman; Lee, Ho and
Kriegman). With no folder, random surfaces under random lights stand in for the faces.
"""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image
from scipy.ndimage import gaussian_filter

import subspace_gpu as sg

parser = ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", type=Path, help="of aligned images of one size")
parser.add_argument("people", nargs="?", type=int, default=3, help="how many there are")
parser.add_argument("picture", nargs="?", default="faces.png", help="the file to draw in")
folder, people, picture = vars(parser.parse_args()).values()

if folder:
    paths = (p for p in folder.rglob("*") if p.suffix.lower() in Image.registered_extensions())
    names = sorted(path.relative_to(folder) for path in paths)
    images = np.stack([Image.open(folder / name).convert("L") for name in names])
else:
    rng, names = np.random.default_rng(0), [f"image{i}" for i in range(40 * people)]
    normals = gaussian_filter(rng.normal(size=(people, 3, 24, 20)), (0, 0, 2, 2))
    lights = rng.normal([0, 0, 2], size=(people, 40, 3))
    images = np.vstack(np.einsum("pil,plyx->piyx", lights, normals).clip(0))

# One face under all lights spans about nine dimensions, and two faces lie at small angles.
model = sg.LeastSquaresSubspaceClustering(
    people, reg=0.1, affinity="angles", cut="spectral", random_state=0
)
labels = model.fit_predict(images.reshape(len(images), -1))
for name, label in zip(names, labels, strict=True):
    print(label, name)

figure, grid = pyplot.subplots(2, people, figsize=(people, 2.3), squeeze=False)
for ax in grid.flat:
    ax.set_axis_off()
for column, basis in zip(grid.T, model.bases_, strict=False):
    for ax, direction in zip(column, basis, strict=False):
        ax.imshow(np.sign(direction.sum()) * direction.reshape(images.shape[1:]), cmap="gray")
figure.savefig(picture, bbox_inches="tight")
