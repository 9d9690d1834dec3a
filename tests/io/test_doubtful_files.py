"""Files that could be read wrongly without a word."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from optional import Lazy, h5py, tifffile
from scipy.io import savemat

pa, pq = Lazy("pyarrow"), Lazy("pyarrow.parquet")
rng = np.random.default_rng(0)
X = rng.uniform(1, 9, (30, 4))
BYTES = rng.integers(1, 255, (6, 5, 4), np.uint8)


def test_labels_do_not_change_which_samples_are_read(read):
    Y, s = rng.random((36, 20, 6)), np.empty((1, 2), object)
    s[0, :] = np.ones((20, 1)), np.ones((40, 1))
    faces = {"Y": Y, "I": Y.reshape(6, 6, 20, 6, order="F"), "s": s}
    assert read(lambda path: savemat(path, faces), "a.mat").X.shape == (120, 36)
    with pytest.raises(ValueError, match="20 labels for 120 samples"):
        read(lambda path: savemat(path, faces), "a.mat", labels="s")
    with pytest.raises(ValueError, match="4 labels for 30 samples"):
        read(lambda path: np.savez(path, X=X, y=X[:, 0], kind=X[0]), "a.npz", labels="kind")
    with pytest.raises(ValueError, match="which is the data"):
        read(lambda path: np.savez(path, data=X, other=X.T), "a.npz", labels="data")


def test_labels_that_fit_only_the_columns_turn_a_matrix_with_a_warning(read):
    found = read(lambda path: np.savez(path, X=X.T, kind=X[:, 0]), "a.npz", labels="kind")
    assert_array_equal(found.X, X)
    assert "give --transpose" in found.warnings[0]


@pytest.mark.parametrize(("name", "columns"), [("a.mat", 50), ("a.npy", 50), ("a.npz", 5000)])
def test_triplets_in_an_array_are_doubted(read, name, columns):
    rows, columns = np.nonzero(rng.random((40, columns)) < 15 / columns)
    triplets = np.c_[rows + 1, columns + 1, rng.random(len(rows))]
    writers = {
        "a.mat": lambda path, X: savemat(path, {"X": X}),
        "a.npy": np.save,
        "a.npz": np.savez,
    }
    assert (
        "(row, column, value)" in read(lambda path: writers[name](path, triplets), name).warnings[0]
    )
    assert not read(lambda path: writers[name](path, triplets), name, keep=("1",)).warnings


def hdf5(stored, fillvalue=None, **attributes):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("X", data=stored, fillvalue=fillvalue).attrs.update(attributes)

    return write


@pytest.mark.parametrize(
    ("limits", "most"),
    [
        ({"valid_range": np.float32([-1.8, 450.5])}, 9),
        ({"valid_max": 7.0}, 7),
        ({"valid_range": np.int16([0, 500])}, 7),
    ],
)
def test_a_valid_range_of_floats_on_packed_integers_is_in_real_units(read, limits, most):
    stored = ((X - 2) * 100).round().astype("i2").clip(0)
    values = stored / 100 + 2
    found = read(hdf5(stored, scale_factor=0.01, add_offset=2.0, **limits), "a.nc").X
    assert_allclose(found, np.where(values > most, np.nan, values))


@pytest.mark.parametrize(
    ("kind", "mark", "name", "is_fill", "absent"),
    [
        ("i2", -32767, "a.nc", False, True),
        ("i4", -2147483647, "a.h5", True, True),
        ("u2", 65535, "a.h5", False, False),
        ("u1", 255, "a.nc", True, False),
    ],
)
def test_integers_that_netcdf_never_wrote(read, kind, mark, name, is_fill, absent):
    stored = np.where(X > 8, mark, X).astype(kind)
    found = read(hdf5(stored, mark if is_fill else None), name).X
    assert_array_equal(found, np.where(absent & (X > 8), np.nan, stored))


def scene(values, **options):
    return lambda path: tifffile.imwrite(path, values, metadata=None, **options)


@pytest.mark.parametrize("mark", ["-inf", "inf"])
def test_an_infinite_no_data_value(read, mark):
    stored = np.where(X > 8, float(mark), X).astype("f").reshape(6, 5, 4)
    tags = {"extratags": [(42113, "s", 0, mark)], "photometric": "minisblack"}
    found = read(scene(stored, planarconfig="contig", **tags), "a.tif").X
    assert_allclose(found, np.where(X > 8, np.nan, X), rtol=1e-6)


def test_a_fourth_band_that_is_only_called_alpha(read):
    found = read(scene(BYTES, photometric="rgb", extrasamples=[2]), "a.tif").X
    assert_array_equal(found, BYTES.reshape(30, 4))


def test_a_mask_in_a_file_beside_the_scene(read, tmp_path):
    write, good = scene(BYTES[..., :3], photometric="rgb"), BYTES[..., 3] > 60
    tifffile.imwrite(tmp_path / "a.tif.msk", 255 * good.astype("u1"), metadata=None)
    expected = np.where(good[..., None], BYTES[..., :3], np.nan).reshape(30, 3)
    assert_array_equal(read(write, "a.tif").X, expected)
    tifffile.imwrite(tmp_path / "a.tif.msk", good[1:].astype("u1"), metadata=None)
    with pytest.raises(ValueError, match=r"mask has shape \(5, 5\)"):
        read(write, "a.tif")


@pytest.mark.parametrize(
    "column",
    [
        lambda: pa.FixedShapeTensorArray.from_numpy_ndarray(X),
        lambda: pa.FixedShapeTensorArray.from_numpy_ndarray(X.reshape(30, 2, 2)),
        lambda: pa.array(X.reshape(30, 2, 2).tolist()),
    ],
)
def test_tensors_and_nested_lists_in_parquet(read, column):
    table = pa.table({"name": [f"s{i}" for i in range(30)], "e": column()})
    assert_array_equal(read(lambda path: pq.write_table(table, path), "a.parquet").X, X)


def test_parquet_with_no_numbers_names_its_types(read):
    table = pa.table({"image": [{"bytes": b"x"}] * 3})
    with pytest.raises(ValueError, match=r"only 'image' \(struct"):
        read(lambda path: pq.write_table(table, path), "a.parquet")
