"""Split tracked points by the rigid object that they move with, although the tracks have gaps.

    python motion.py TRACKS.csv N_MOTIONS PICTURE.png

Each row of TRACKS.csv is one point's x1, y1, x2, y2, …, with empty cells where it was not seen.
Public sets are KT3DMoSeg (Xu, Cheong and Li), with real gaps, and Hopkins 155 (Tron and Vidal).
"""

import sys

import numpy as np
from matplotlib import pyplot

import subspace_gpu as sg

path, n_motions, picture = sys.argv[1], int(sys.argv[2]), sys.argv[3]
tracks = np.genfromtxt(path, delimiter=",")

# The tracks of one rigid motion lie near an affine subspace of at most three dimensions.
filled = sg.SubspaceImputer(random_state=0).fit_transform(tracks)
model = sg.SparseSubspaceClustering(n_motions, affine=True, alpha=800, random_state=0)
labels = model.fit_predict(filled)
print(*labels, sep="\n")

figure, ax = pyplot.subplots(figsize=(8, 3.2))
for k in range(n_motions):
    seen, whole = tracks[labels == k].T, filled[labels == k].T
    ax.plot(whole[0::2], whole[1::2], color=f"C{k}", alpha=0.2, linewidth=0.7)
    ax.plot(seen[0::2], seen[1::2], color=f"C{k}", linewidth=1.2)
ax.set(xlabel="x", ylabel="y")
ax.invert_yaxis()
figure.savefig(picture, bbox_inches="tight")
