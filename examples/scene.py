"""Map the materials of a hyperspectral scene.

    python scene.py CUBE.mat N_MATERIALS PICTURE.png

CUBE.mat holds one array of rows × columns × bands. A public scene is Salinas-A (AVIRIS, NASA/JPL),
in the file SalinasA_corrected.mat.
"""

import sys

import numpy as np
from matplotlib import pyplot
from scipy.io import loadmat

import subspace_gpu as sg

path, n_materials, picture = sys.argv[1], int(sys.argv[2]), sys.argv[3]
(cube,) = (array for array in loadmat(path).values() if np.ndim(array) == 3)
spectra = cube.reshape(-1, cube.shape[2])

# Shade and slope scale a spectrum, so the pixels of one material lie near a subspace.
labels = sg.AutoSubspaceClustering(n_materials, random_state=0).fit_predict(spectra)
label_map = labels.reshape(cube.shape[:2])
np.savetxt(sys.stdout, label_map, fmt="%d")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.imshow(label_map % 10, cmap="tab10", vmin=0, vmax=9, interpolation="nearest")
for k in np.unique(labels):
    right.plot(spectra[labels == k].mean(axis=0), color=f"C{k}")
right.set(xlabel="band", ylabel="mean of the cluster")
figure.savefig(picture)
