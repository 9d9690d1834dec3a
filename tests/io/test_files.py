"""Users' files, read through the same code as the command line."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import dense, peak_memory
from numpy.testing import assert_array_equal
from optional import h5py, pd
from sklearn.datasets import dump_svmlight_file

from subspace_gpu.io import Options, read_dataset
from subspace_gpu.io.tables import _body, _text

X = np.array([[1.5, -2.0, 0.25], [0.0, 1234.5, -0.125], [3.0, 4.0, 5.0], [7.5, 0.5, 1e-7]] * 2)
y = np.array([2, 1, 1, 2, 2, 1, 1, 2])
FRAME = pd.DataFrame(X, columns=["größe", "b", "c"])
CLEAN = FRAME.to_csv(index=False)
BODY = CLEAN.partition("\n")[2]
NAMED = FRAME.assign(name=[f"Zoë, {i}" for i in range(8)])


TABLES = {
    **{
        code: CLEAN.encode(code)
        for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "mark and no header": BODY.encode("utf-8-sig"),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "spaces": "# made by savetxt\n" + BODY.replace(",", "   "),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "decimal commas, no header": FRAME.to_csv(index=False, sep=";", decimal=",", header=False),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "minus sign": CLEAN.replace("-", "−"),
    "no header": BODY,
    "title": "Results, 2024\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "title and no header": "Results\n" + BODY,
    "units": CLEAN.replace("\n", "\ncm,kg,s\n", 1),
    "dashes for units": CLEAN.replace("\n", "\n-,-,-\n", 1),
    "comments with numbers": "# rows: 8\n" + BODY.replace(",", " "),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "line ends": CLEAN.replace("\n", "\r", 3).replace("\n", "\r\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "pandas index": FRAME.set_axis([5, 3, 9, 1, 0, 8, 2, 4]).to_csv(),
    "pandas index twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "pandas numbers": pd.DataFrame(X).to_csv(),
    "pandas numbers, no index": pd.DataFrame(X).to_csv(index=False),
    "index, no header": FRAME.to_csv(header=False),
    "R": NAMED.set_index("name").to_csv(index_label=False),
    "names": NAMED.to_csv(index=False).encode("cp1252"),
    "names, no header": NAMED.to_csv(index=False, header=False),
    "labels": FRAME.assign(Label=y).to_csv(index=False),
    "totals": CLEAN + ",".join(map(str, X.sum(axis=0))),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_save_them(read, name):
    assert_array_equal(read(TABLES[name]).X, X)


@pytest.mark.parametrize("name", TABLES)
def test_chunks_change_nothing(read, name, monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK", 40)
    assert_array_equal(read(TABLES[name]).X, X)


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"decimal": ","}])
def test_a_long_table_goes_cell_by_cell_only_at_its_fault(read, options, monkeypatch):
    values = np.random.default_rng(0).standard_normal((3000, 4))
    names = [f'St. {i}, "m²"' for i in range(3000)]
    frame = pd.DataFrame(values).add_prefix("f").assign(name=names, label=np.arange(3000) % 3)
    slow, by_cell = [], _body._cell_by_cell
    monkeypatch.setattr(_text, "_CHUNK", 2**13)
    monkeypatch.setattr(_body, "_cell_by_cell", lambda *a: slow.append(a) or by_cell(*a))
    found = read(frame.set_axis(names).to_csv(**options).replace(", ", ",_"), labels="label")
    assert_array_equal(found.X, values)
    assert_array_equal(found.labels, frame.label)
    assert (found.names, slow) == ([name.replace(", ", ",_") for name in names], [])
    frame.loc[1500, "f2"] = np.nan
    with pytest.raises(ValueError, match="row 1502, column 4 'f2' is missing"):
        read(frame.to_csv(**options).replace(", ", ",_"), missing="refuse")
    assert len(slow) == 1


def test_a_table_is_held_once(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK", 2**14)
    values = np.random.default_rng(0).normal(size=(60_000, 20))
    np.savetxt(path := tmp_path / "table.csv", values, "%.2f", ",")
    assert peak_memory(read_dataset, path, Options()) < 1.5 * values.nbytes


def test_totals_skip_the_gaps_above_them(read):
    gappy = np.where(X == 4, np.nan, X)
    frame = pd.DataFrame([*gappy, np.nansum(gappy, axis=0)], columns=list("abc"))
    assert_array_equal(read(frame.to_csv(index=False)).X, gappy)


def test_a_decimal_comma_that_first_shows_far_down(read, monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK", 100)
    assert read("a;b\n" + "5;7\n" * 300 + "1,5;2\n" + "6;7\n" * 300).X[300, 0] == 1.5
    with pytest.raises(ValueError, match="--decimal"):
        read("a;b\n" + "5;7\n" * 300 + "1,500;2\n" + "6;7\n" * 300)


def test_a_name_with_a_line_break_across_chunks(read, monkeypatch):
    monkeypatch.setattr(_text, "_CHUNK", 60)
    names = [f"first\nsecond {i}" for i in range(8)]
    found = read(FRAME.assign(name=names).to_csv(index=False))
    assert found.names == names
    assert_array_equal(found.X, X)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("1234.5", "", 1), "row 3, column 2 'b' is missing"),
        (CLEAN.replace("1234.5", "oops", 1), "row 3, column 2 'b' holds 'oops'"),
        (CLEAN.replace("1234.5", "NaN", 1), "row 3, column 2"),
        (CLEAN.replace("1234.5", "1e999", 1), "row 3, column 2"),
        (CLEAN.replace("1234.5", "1_0", 1), "row 3, column 2"),
        (BODY.replace("1.5", "oops", 1), "row 1, column 1"),
        (BODY.replace("1.5", "x", 1).replace("3.0,4.0,5.0", "a,b,c", 1), "row 1, column 1"),
        (BODY.replace(",", "\t").replace("1234.5", "", 1), "row 2, column 2 is missing"),
        ("NA,NA,NA\n" + BODY, "row 1, column 1"),
        ("1.5,2\n" + BODY, "row 1 has 2 cells"),
        (CLEAN[:-8], "row 9 has 2 cells"),
        (CLEAN.replace("5.0", "5.0,6", 1), "row 4 has 4 cells"),
        (FRAME.assign(d="12 kg").to_csv(), "--drop 5"),
        ("a;b\n1,234;5\n2,500;6\n", "--decimal"),
        (pd.DataFrame(np.tile(X, 4), columns=range(400, 520, 10)).to_csv(index=False), "--header"),
        ("", "empty"),
        ("\n\n", "empty"),
        ("a,b,c\n", "no column of numbers"),
        (pickle.dumps(X), "pickle"),
        (bytes(range(256)), "neither text"),
        (CLEAN.replace("1234.5", "inf", 1), "Mend it, remove the row, or .* --drop 2"),
        ("1 1:2 3:4\n2 1:x\n", "row 2, column 2"),
    ],
)
def test_faults_are_named(read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, missing="refuse")


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1,234;5\n2,500;6\n", decimal=",").X[0, 0] == 1.234
    assert read("a;b\n1,234;5\n2,500;6\n", decimal=".").X[0, 0] == 1234
    assert_array_equal(read("400,500,600\n" + BODY, header=True).X, X)
    assert_array_equal(read(CLEAN, drop=("B",), transpose=True).X, X[:, [0, 2]].T)
    assert read(FRAME.assign(y=y).to_csv(), keep=("y",)).X.shape == (8, 4)
    assert read(FRAME.set_axis(list("xyz"), axis=1).to_csv()).X.shape == (8, 3)
    assert (
        read(
            FRAME.assign(n="Юля").to_csv().replace("größe", "a").encode("cp1251"), encoding="cp1251"
        ).names[0]
        == "Юля"
    )


def test_labels_from_a_column_or_a_file(read, tmp_path):
    found = read(NAMED.assign(kind=y).to_csv(), labels="kind")
    assert_array_equal(found.X, X)
    assert_array_equal(found.labels, y)
    assert found.names == list(NAMED.name)
    words = np.array(["", "cat", "dog"])[y]
    for text, expected in (
        (pd.Series(y).to_csv(), y),
        ("\n".join(words), words),
        ("kind\n" + "\n".join(words), words),
    ):
        (tmp_path / "y.csv").write_text(text)
        assert_array_equal(read(CLEAN, labels=str(tmp_path / "y.csv")).labels, expected)
    with pytest.raises(ValueError, match="no file, nor a column"):
        read(CLEAN, labels="absent")


def hdf5(path, matlab=False, **variables):
    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        for name, value in variables.items():
            file[name] = value.T if matlab else value
    if matlab:
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": lambda path, **variables: np.savez(path, **variables),
    "a.mat": lambda path, **variables: scipy.io.savemat(path, variables),
    "a.h5": hdf5,
    "v73.mat": lambda path, **variables: hdf5(path, True, **variables),
}


@pytest.mark.parametrize("name", WRITERS)
def test_containers(read, name, tmp_path):
    def with_variables(variables, **options):
        return read(lambda path: WRITERS[name](path, **variables), name, **options)

    assert_array_equal(with_variables({"m": X}).X, X)
    assert_array_equal(with_variables({"m": X.T, "gnd": y[None]}).X, X)
    assert_array_equal(with_variables({"m": X.T, "gnd": y}, transpose=False).X, X.T)
    assert_array_equal(with_variables({"m": X, "kind": y}, labels="kind").labels, y)
    assert_array_equal(with_variables({"a": X, "b": 2 * X}, key="b").X, 2 * X)
    cube = np.arange(24.0).reshape(2, 3, 4)
    assert_array_equal(with_variables({"m": cube}, sample_axes=(0, 1)).X, cube.reshape(6, 4))
    assert_array_equal(with_variables({"m": cube}, sample_axes=(2,)).X, cube.reshape(6, 4).T)
    for variables, cause in (
        ({"a": X, "b": X}, "--key"),
        ({"m": cube}, "--sample-axes"),
        ({"y": X}, "no data"),
    ):
        with pytest.raises(ValueError, match=cause):
            with_variables(variables)
    with_variables({"m": X})
    with pytest.raises(ValueError, match="cut off"):
        read((tmp_path / name).read_bytes()[:-60], name)


def test_sparse_files(read):
    S = scipy.sparse.csc_array(X)

    def matlab_73(path):
        hdf5(path, True, **{"S/data": S.data, "S/ir": S.indices, "S/jc": S.indptr})
        with h5py.File(path, "r+") as file:
            file["S"].attrs["MATLAB_sparse"] = 8

    def libsvm(path):
        dump_svmlight_file(X, y, str(path), zero_based=False)

    for write, name in (
        (matlab_73, "a.mat"),
        (lambda p: scipy.io.savemat(p, {"S": S}), "a.mat"),
        (libsvm, "a"),
    ):
        assert_array_equal(dense(read(write, name).X), X)
    found = read(libsvm, "a", labels="y", n_features=5)
    assert (found.X.shape, list(found.labels)) == ((8, 5), list(y))
    assert_array_equal(dense(read(libsvm, "a", drop=("1",)).X), X[:, 1:])


@pytest.mark.parametrize(
    ("comment", "first", "names"),
    [
        ("# label a b c", [y], ["a", "b", "c"]),
        ("# class of each row\n# a b c", [], ["a", "b", "c"]),
        ("# a b c", [2 * y + 5], ["a", "b", "c"]),
        ("# no labels", [], None),
        ("# the labels are in another file", [], None),
    ],
)
def test_a_comment_names_the_columns_only_if_it_has_a_word_for_each(read, comment, first, names):
    rows = np.column_stack([*first, X])
    body = "".join(" ".join(f"{x:.15g}" for x in row) + "\n" for row in rows)
    found = read(f"{comment}\n{body}", "a.txt")
    assert_array_equal(found.X, X)
    assert (found.columns, found.warnings) == (names, [])


def test_unsafe_arrays_are_refused_before_loading(read):
    def declares(shape):
        def write(path):
            with open(path, "wb") as file:
                np.lib.format.write_array_header_1_0(
                    file, {"descr": "<f8", "fortran_order": False, "shape": shape}
                )

        return write

    def huge(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("X", (10**7, 10**6), "f8", chunks=(10, 10))

    with pytest.raises(ValueError, match="pickled"):
        read(lambda path: np.save(path, X.astype(object)), "a.npy")
    with pytest.raises(ValueError, match="cut off"):
        read(declares((100, 100)), "a.npy")
    for write, name in ((declares((10**7, 10**6)), "a.npy"), (huge, "a.h5")):
        with pytest.raises(MemoryError, match="GiB"):
            read(write, name)


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("Isolet1.mat", Options(labels="gnd"), (1560, 617)),
        ("ExtendedYaleB.mat", Options(), (2414, 2016)),
        (
            "SalinasA_corrected.mat",
            Options(sample_axes=(0, 1), labels="SalinasA_gt.mat"),
            (7138, 204),
        ),
        ("cars1_truth.mat", Options(labels="s"), (307, 60)),
        ("dna.scale", Options(labels="y"), (2000, 180)),
        ("usps.h5", Options(key="test/data", labels="target"), (2007, 256)),
    ],
)
def test_the_fields_own_files(shared, monkeypatch, name, options, shape):
    path = shared.resolve() / "data" / "files" / name
    monkeypatch.chdir(path.parent)
    assert read_dataset(path, options).X.shape == shape
    assert read_dataset(path, replace(options, labels=None)).X.shape == shape
