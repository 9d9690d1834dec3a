"""Find the topics of a collection of texts, without knowing how many there are.

    python documents.py EMBEDDINGS.npy PICTURE.png
    python documents.py TEXTS.txt PICTURE.png

The file has an embedding in each row, or a text on each line. A public set is AG News (Gulli;
Zhang et al.), which any sentence encoder, such as all-MiniLM-L6-v2, turns into embeddings.
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

import subspace_gpu as sg

path, picture = Path(sys.argv[1]), sys.argv[2]
if path.suffix == ".npy":
    X = np.load(path)
else:
    X = TfidfVectorizer(stop_words="english").fit_transform(path.read_text("utf-8").splitlines())

# Topics have subtopics, so the fit offers a few whole partitions beside the one that it chose.
model = sg.AutoSubspaceClustering(random_state=0).fit(X)
print(*model.labels_, sep="\n")
for K, labels in model.levels_.items():
    print(f"K = {K}, with sizes", *np.bincount(labels), file=sys.stderr)

sg.plot.evidence(model).figure.savefig(picture, bbox_inches="tight")
