"""Group photographs of faces by person, whatever the light.

    python faces.py FOLDER N_PEOPLE PICTURE.png

FOLDER holds aligned images of one size. A public set is the cropped Extended Yale B (Georghiades,
Belhumeur and Kriegman; Lee, Ho and Kriegman).
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image

import subspace_gpu as sg

folder, n_people, picture = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
paths = sorted(p for p in folder.rglob("*") if p.suffix.lower() in Image.registered_extensions())
images = np.stack([Image.open(path).convert("L") for path in paths])

# One face under all lights spans about nine dimensions, and two faces lie at small angles.
model = sg.LeastSquaresSubspaceClustering(n_people, reg=0.1, random_state=0)
labels = model.fit_predict(images.reshape(len(images), -1))
for path, label in zip(paths, labels, strict=True):
    print(label, path.relative_to(folder))

figure, grid = pyplot.subplots(2, n_people, figsize=(n_people, 2.3), squeeze=False)
for ax in grid.flat:
    ax.set_axis_off()
for column, basis in zip(grid.T, model.bases_, strict=False):
    for ax, direction in zip(column, basis, strict=False):
        ax.imshow(np.sign(direction.sum()) * direction.reshape(images.shape[1:]), cmap="gray")
figure.savefig(picture, bbox_inches="tight")
