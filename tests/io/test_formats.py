"""Each format, written by its own library, and the readings that are in doubt."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import dense
from numpy.testing import assert_array_equal
from optional import Image, anndata, envi, h5py, pd, safetensors, tifffile
from sklearn.datasets import dump_svmlight_file

from subspace_gpu.backends import Backend
from subspace_gpu.io import Options, read_dataset

X = np.random.default_rng(0).integers(-40, 40, (30, 12)) / 8
y = np.arange(30) // 10
S = scipy.sparse.csr_array(X)
FRAME = pd.DataFrame(X).add_prefix("f")
CSV = FRAME.assign(label=y).to_csv(index=False).encode()
NAMES = [f"c{i}" for i in range(30)]


def cell(*items):
    found = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        found[0, i] = item
    return found


def matlab(**variables):
    return lambda path: scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


def matlab_73(path, header=b"MATLAB 7.3 MAT-file"):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["#refs#/a"], file["#refs#/b"], file["set/gnd"] = X.T, X.T[:5], y[None]
        file["X"] = np.array([[file[f"#refs#/{x}"].ref] for x in "ab"], h5py.ref_dtype)
        file["X"].attrs["MATLAB_class"] = np.bytes_(b"cell")
    with open(path, "r+b") as file:
        file.write(header)


def h5ad(values):
    obs = pd.DataFrame({"kind": pd.Categorical(np.array(["a", "b", "c"])[y])}, index=NAMES)
    return lambda path: anndata.AnnData(values, obs, obsm={"X_umap": X[:, :2]}).write_h5ad(path)


def tenx(path):
    parts = {"data": S.data, "indices": S.indices, "indptr": S.indptr, "shape": [12, 30]}
    with h5py.File(path, "w") as file:
        for name, value in (parts | {"barcodes": np.array(NAMES, "S")}).items():
            file[f"matrix/{name}"] = value


def written(write, *arguments):
    write(file := io.BytesIO(), *arguments)
    return file.getvalue()


def zipped(**members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return write


def tenx_folder(path):
    path.mkdir()
    (path / "matrix.mtx.gz").write_bytes(gzip.compress(written(scipy.io.mmwrite, S.T)))
    (path / "barcodes.tsv.gz").write_bytes(gzip.compress("\n".join(NAMES).encode()))


def arff(rows):
    attributes = "".join(f"@attribute f{j} real\n" for j in range(12))
    return f"% May, 2020\n@relation t\n{attributes}@attribute kind {{0,1,2}}\n@data\n{rows}"


def sparse_arff():
    rows = (",".join(f"{j} {x:g}" for j, x in enumerate(row) if x) for row in np.c_[X, y])
    return arff("".join(f"{{{row}}}\n" for row in rows))


def workbook(path):
    with pd.ExcelWriter(path) as book:
        FRAME.assign(label=y).to_excel(book, sheet_name="data", startrow=2)
        book.sheets["data"]["A1"] = "Results"
        book.book.create_sheet("Read me", 0)["A1"] = "Made in 2024"


def cube(path):
    envi.save_image(str(path.with_suffix(".hdr")), X.reshape(5, 6, 12), interleave="bsq")


def pages(path):
    for image in X.reshape(30, 3, 4):
        tifffile.imwrite(path, image, append=True, photometric="minisblack")


GENES = pd.DataFrame(X.T, columns=NAMES).set_axis(
    pd.MultiIndex.from_tuples([("g", "-")] * 12, names=["Name", "Description"])
)
GCT = GENES.to_csv(sep="\t")

# Each with the `--labels` that gives y, if it has any.
FILES = {
    "views.mat": (matlab(X=cell(X, X[:, :5]), Y=y), "Y"),
    "labels for each view.mat": (matlab(X=cell(X, X), y0=np.c_[y, y]), "y0"),
    "views in columns.mat": (matlab(data=cell(X.T, X.T[:5]), truelabel=cell(y, y)), "truelabel"),
    "struct.mat": (matlab(data={"X": X.T, "gnd": y}), "data.gnd"),
    "beside a struct.mat": (matlab(A=X, options={"W": np.eye(3)}), None),
    "one-hot.mat": (matlab(X=X.T, Y=np.eye(3)[y]), "Y"),
    "bands.mat": (matlab(V=X.T, nRow=5, nCol=6), None),
    "named Y.mat": (matlab(Y=X.T, nRow=5, nCol=6), None),
    "people.mat": (
        matlab(Y=X.T.reshape(12, 10, 3, order="F"), I=X.reshape(3, 10, 3, 4).transpose(2, 3, 1, 0)),
        "axis:3",
    ),
    "cell 7.3.mat": (matlab_73, "set.gnd"),
    "header 7.0.mat": (lambda path: matlab_73(path, b"MATLAB 7.0 MAT-file"), "set.gnd"),
    "ascii.mat": (written(np.savetxt, X), None),
    "octave.mat": (
        b"# Created by Octave\n# name: X\n# type: matrix\n# rows: 30\n" + written(np.savetxt, X),
        None,
    ),
    "column.npy": (written(np.save, np.c_[y, X]), "1"),
    "sparse.npz": (written(scipy.sparse.save_npz, S.tocoo()), None),
    "coordinate.mtx": (written(scipy.io.mmwrite, S), None),
    "array.mtx": (written(scipy.io.mmwrite, X), None),
    "dense.h5ad": (h5ad(X), "kind"),
    "rows.h5ad": (h5ad(S), "obs/kind"),
    "columns.h5ad": (h5ad(S.tocsc()), "kind"),
    "10x.h5": (tenx, None),
    "10x": (tenx_folder, None),
    "t.csv.gz": (gzip.compress(CSV), "label"),
    "t.csv.xz": (lzma.compress(CSV), "label"),
    "t.svm.bz2": (bz2.compress(written(lambda file: dump_svmlight_file(X, y, file))), "y"),
    "t.zip": (zipped(**{"in/t.csv": CSV, "__MACOSX/._t.csv": "x"}), "label"),
    "t.parquet": (FRAME.assign(label=y).set_axis(NAMES).to_parquet, "label"),
    "lists.parquet": (
        pd.DataFrame({"year": 2020, "vector": list(X), "kind": y}).to_parquet,
        "kind",
    ),
    "t.xlsx": (workbook, "label"),
    "t.safetensors": (safetensors.save({"embeddings": X, "labels": y}), "labels"),
    "t.arff": (arff(CSV.decode().partition("\n")[2]), "kind"),
    "sparse.arff": (sparse_arff(), "kind"),
    "genes.gct": ("#1.2\n12\t30\n" + GCT + "  \n", None),
    "genes 1.3.gct": (
        "#1.3\n12\t30\t1\t1\n"
        + GCT.replace("\n", "\nkind\tna\t" + "\t".join(map(str, y)) + "\n", 1),
        "kind",
    ),
    "cube.hdr": (cube, None),
    "cube.img": (cube, None),
    "stack.tif": (
        lambda path: tifffile.imwrite(path, X.reshape(30, 3, 4), photometric="minisblack"),
        None,
    ),
    "pages.tif": (pages, None),
    "concat.csv": (pd.concat([pd.DataFrame(X), pd.Series(y)], axis=1).to_csv(index=False), "13"),
    "named.csv": (FRAME.assign(Classification=y).to_csv(index=False), "classification"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_right_reading(read, name, tmp_path):
    content, labels = FILES[name]
    found = read(content, name, labels=labels)
    assert_array_equal(dense(found.X), X)
    assert all("--key" in warning for warning in found.warnings)
    if labels:
        assert_array_equal(np.unique(found.labels, return_inverse=True)[1], y)
    if name != "column.npy":
        assert_array_equal(dense(read_dataset(tmp_path / name, Options()).X), X)
    if name.endswith(("h5ad", "10x", "10x.h5", "gct", "t.parquet")):
        assert found.names == NAMES


@pytest.mark.parametrize(
    "name", [name for name in FILES if "." in name and name[-4:] not in (".csv", ".img")]
)
def test_a_file_that_is_cut_off_is_never_read_as_whole(read, name, tmp_path):
    read(FILES[name][0], name)
    path = tmp_path / name.replace(".hdr", ".img")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 11])
    with pytest.raises(ValueError, match=name):
        read_dataset(tmp_path / name, Options())


def test_keys_reach_inside_and_errors_list_them(read):
    write = matlab(X=cell(X, X[:, :5]), s={"a": X, "b": 2 * X})
    assert_array_equal(read(write, "a.mat", key="X{2}").X, X[:, :5])
    assert_array_equal(read(write, "a.mat", key="s.b").X, 2 * X)
    assert "'X{2}' (30, 5). Choose one with --key" in read(write, "a.mat").warnings[0]
    with pytest.raises(ValueError, match=r"'s.a' \(30, 12\), 's.b'"):
        read(write, "a.mat", key="s")
    two = zipped(**{"a.csv": CSV, "b.csv": "1,2\n3,4\n"})
    assert read(two, "a.zip", key="b.csv").X.shape == (2, 2)
    with pytest.raises(ValueError, match=r"'a.csv', 'b.csv'. Choose one with --key"):
        read(two, "a.zip")


def test_a_label_map_follows_matlabs_order_of_pixels(read):
    scene = y.reshape(5, 6, order="F")
    found = read(matlab(V=X.T, nRow=5, nCol=6, gt=scene), "a.mat", labels="gt")
    assert_array_equal(found.labels, y)
    assert_array_equal(y[found.scene], scene)


def test_numbered_samples_above_calls_are_a_header(read):
    columns = [
        pd.Series(x, name=n) for i in range(30) for x, n in ((X[i], i + 1), (["P"] * 12, "call"))
    ]
    assert_array_equal(read(pd.concat(columns, axis=1).to_csv(index=False), transpose=True).X, X)


def test_a_folder_of_images(tmp_path):
    pixels = (8 * X + 40).astype(np.uint8)
    for i, image in enumerate(pixels.reshape(30, 3, 4)):
        (tmp_path / f"s{y[i]}").mkdir(exist_ok=True)
        Image.fromarray(image).save(tmp_path / f"s{y[i]}" / f"{i:02}.{'png' if i % 2 else 'pgm'}")
    (tmp_path / "notes.txt").write_text("x")
    found = read_dataset(tmp_path, Options())
    assert_array_equal(found.X, pixels)
    assert (list(found.labels), found.image_shape) == ([f"s{k}" for k in y], (3, 4))
    with pytest.raises(ValueError, match=r"--labels truht\.csv is no file"):
        read_dataset(tmp_path, Options(labels="truht.csv"))
    Image.new("RGB", (4, 3)).save(tmp_path / "s0" / "colour.png")
    assert read_dataset(tmp_path, Options()).X.shape == (31, 36)
    Image.new("L", (5, 3)).save(tmp_path / "s2" / "wide.png")
    with pytest.raises(ValueError, match=r"wide.png has 5 × 3"):
        read_dataset(tmp_path, Options())


def test_a_rare_class_in_the_first_row_makes_no_header(read):
    counts = np.random.default_rng(0).permutation(5000)[:180].reshape(30, 6)
    table = pd.DataFrame(counts).assign(kind=["rare"] + ["cat"] * 29)
    assert_array_equal(read(table.to_csv(header=False, index=False)).X, counts)


def test_three_numbered_columns_beside_an_index_are_not_clutos(read):
    table = pd.DataFrame({0: abs(X[:, 0]), 1: y, 2: abs(X[:, 1])})
    assert_array_equal(read(table.to_csv(sep=" ")).X, table)


EDGES = "".join(f"{i} {j}\n" for i in range(30) for j in range(i + 2, min(i + 5, 30)))


@pytest.mark.parametrize(
    ("content", "name", "flag", "settled"),
    [
        (FRAME.set_axis(np.arange(30) / 4).to_csv(), "a.csv", "--drop 1 ", {"drop": ("1",)}),
        (written(np.savetxt, np.c_[y, X]), "a.data", "--labels 1 ", {"keep": ("1",)}),
        (FRAME.assign(q=y).to_csv(index=False), "a.csv", "--labels 13", {"labels": "q"}),
        (written(np.save, np.c_[X, y]), "a.npy", "--labels 13", {"drop": ("13",)}),
        (matlab(A=X.T), "a.mat", "--transpose", {"transpose": False}),
        (written(np.save, X.T[:2]), "a.npy", "--transpose", {"transpose": True}),
        (
            GENES.droplevel(1).rename_axis("gene_id").to_csv(),
            "a.csv",
            "--transpose",
            {"transpose": True},
        ),
        (
            "400,500,600\n" + FRAME.iloc[:, :3].add(0.01).to_csv(index=False, header=False),
            "a.csv",
            "--header",
            {"header": True},
        ),
        (EDGES, "a.txt", "list of edges", {"keep": ("1",)}),
        ("27 29\n" + EDGES, "a.txt", "list of edges", {"keep": ("1",)}),
    ],
    ids=range(10),
)
def test_a_doubt_names_the_flag_that_ends_it(read, content, name, flag, settled):
    (warning,) = read(content, name).warnings
    assert flag in warning
    assert not read(content, name, **settled).warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("30\n12\n2\n1 8 1\n1 11 1\n", "UCI bag of words.*save_npz"),
        ("2 12 3\n8 1 11 1\n2 2\n", "CLUTO.*save_npz"),
        ("# Created by Octave\n# type: matrix\n1 2\n# type: matrix\n3 4\n", "save -v7"),
        (json.dumps(X.tolist()), "JSON.*CSV"),
        (lambda path: FRAME.to_feather(path), "Feather.*parquet"),
        (lambda path: Image.new("L", (3, 3)).save(path, "png"), "folder of images"),
        (zipped(**{"model/data.pkl": "x", "model/version": "3"}), "PyTorch.*safetensors"),
        (gzip.compress(b"X\n\0\0\0\3" + bytes(40)), "R data.*write.csv"),
        (gzip.compress(b"\0\0\x08\x03\0\0\0\1" + bytes(40)), "IDX.*npy"),
        (b"\xd0\xcf\x11\xe0" + bytes(40), "old Excel.*xlsx"),
    ],
    ids=range(10),
)
def test_a_format_that_is_not_read_is_named(read, content, cause):
    with pytest.raises(ValueError, match=cause) as error:
        read(content, "a.dat")
    assert "damaged" not in str(error.value) and "ragged" not in str(error.value)


ZEROS = b"0,0,0,0\n" * 300_000


@pytest.mark.parametrize(
    "content",
    [
        ZEROS,
        gzip.compress(ZEROS),
        zipped(a=ZEROS),
        matlab(X=cell(np.zeros((1000, 1000)))),
        "%%MatrixMarket matrix array real general\n100000 100000\n1\n",
        lambda path: pd.DataFrame(np.zeros((10**5, 4)), columns=list("abcd")).to_parquet(path),
    ],
    ids=["text", "gzip", "zip", "cell", "declared", "parquet"],
)
def test_compressed_files_meet_the_memory_check(read, content, monkeypatch):
    monkeypatch.setattr(Backend, "free_memory", lambda _: 2**20)
    with pytest.raises(MemoryError, match="needs about"):
        read(content, "a.dat")


def test_the_collected_samples(shared):
    folder = shared / "inputs" / "files"
    for name, case in json.loads((folder / "expected.json").read_text()).items():
        try:
            found = read_dataset(
                folder / name, Options(transpose=("transpose" in case["flags"]) or None)
            )
        except ValueError as error:
            assert "refusal" in case["enough"] and "damaged" not in str(error), name
            continue
        right = found.X.shape == (case["samples"], case["features"])
        assert right or (found.warnings and "right" not in case["enough"]), name


def test_a_workbook_whose_stored_range_is_too_small(read):
    def write(path):
        FRAME.to_excel(whole := io.BytesIO(), index=False)
        with zipfile.ZipFile(whole) as source, zipfile.ZipFile(path, "w") as target:
            for name in source.namelist():
                part = re.sub(rb'(?<=<dimension ref=")[^"]+', b"A1:C10", source.read(name))
                target.writestr(name, part)

    assert_array_equal(read(write, "stale.xlsx").X, X)


PATIENTS = pd.Index(1000 + np.arange(30) ** 2, name="patient")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_index(PATIENTS),
        FRAME.set_index([PATIENTS, pd.Index(y / 3, name="dose")]),
        FRAME.assign(tags=[["new"], ["old", "sold"]] * 15),
        FRAME.assign(about=[{"site": "north", "sizes": [1.0]}] * 30),
        pd.DataFrame({"tags": [["new"]] * 30, "embedding": list(X)}),
    ],
    ids=["index", "two indexes", "lists of text", "structs", "embeddings beside lists of text"],
)
def test_parquet_columns_that_are_not_features(read, frame):
    assert_array_equal(read(frame.to_parquet, "data.parquet").X, X)


def test_a_parquet_index_can_be_kept(read):
    found = read(FRAME.set_index(PATIENTS).to_parquet, "data.parquet", keep=("patient",))
    assert_array_equal(found.X, np.c_[X, PATIENTS])


@pytest.mark.parametrize("attribute", ['day date "yyyy-MM-dd"', "'the day' DATE"])
def test_arff_dates_are_left_out(read, attribute):
    head = ["@relation visits", f"@attribute {attribute}", "@attribute date numeric"]
    head += ["@attribute b numeric", "@data"]
    rows = [f"2024-01-{day:02},{a},{b}" for day, (a, b) in enumerate(X[:, :2], 1)]
    assert_array_equal(read("\n".join(head + rows), "dates.arff").X, X[:, :2])
