"""Missing cells, and the metadata that changes what a file's numbers mean."""

import struct

import numpy as np
import pytest
import scipy.io
from helpers import dense
from numpy.testing import assert_allclose, assert_array_equal
from optional import Image, envi, h5py, pd, tifffile
from sklearn.datasets import dump_svmlight_file

from subspace_gpu.io import Options, read_dataset

X = np.random.default_rng(0).uniform(1, 9, (30, 4)).round(3)
FIRST = np.arange(30)[:, None] < 5  # one line of a 6 × 5 scene
GAPPY = np.where(np.random.default_rng(1).random(X.shape) < 0.2, np.nan, X)
FRAME = pd.DataFrame(GAPPY, columns=list("abcd"))
PIXELS = np.random.default_rng(1).integers(0, 256, (6, 16, 16), np.uint8)
SCENE = {"photometric": "minisblack", "planarconfig": "contig", "metadata": None}


def marked(mark):
    return np.where(FIRST, mark, X)


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "?", "null", "#N/A"])
@pytest.mark.parametrize("options", [{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}])
def test_missing_cells_are_nan(read, mark, options):
    assert_array_equal(read(FRAME.to_csv(index=False, na_rep=mark, **options)).X, GAPPY)


@pytest.mark.needs("pyarrow", "openpyxl", "arff")
def test_missing_cells_of_other_tables(read):
    body = FRAME.to_csv(index=False, header=False, na_rep="?")
    arff = "@relation r\n" + "".join(f"@attribute {c} numeric\n" for c in "abcd") + f"@data\n{body}"
    gct = "#1.2\n4\t30\n" + FRAME.T.assign(note="x").iloc[:, np.r_[30, :30]].to_csv(sep="\t")
    for found in (
        read(FRAME.to_parquet, "a.parquet"),
        read(lambda path: FRAME.to_excel(path, index=False), "a.xlsx"),
        read(arff, "a.arff"),
        read(gct, "a.gct"),
    ):
        assert_array_equal(found.X, GAPPY)
    vectors = pd.DataFrame({"v": [None] * 5 + X[5:].tolist()})
    assert_array_equal(read(vectors.to_parquet, "b.parquet").X, marked(np.nan))


def test_a_column_that_is_blank_towards_the_end_is_still_a_feature(read):
    values = np.tile(X, (10, 1))
    values[50:, 2] = np.nan
    assert_array_equal(read(pd.DataFrame(values, columns=list("abcd")).to_csv()).X, values)


def test_tabs_that_line_columns_up(read):
    lines = pd.DataFrame(X, columns=list("abcd")).to_csv(sep="\t", index=False).splitlines()
    for step in (1, 4):
        doubled = [
            x.replace("\t", "\t\t", (1 + i % 3) * (i % step == 0)) for i, x in enumerate(lines)
        ]
        assert_array_equal(read("\n".join(doubled)).X, X)
    one_each = np.where(np.arange(30)[:, None] % 4 == np.arange(4), np.nan, X)
    table = pd.DataFrame(one_each, columns=list("abcd")).to_csv(sep="\t", index=False)
    assert_array_equal(read(table).X, one_each)


@pytest.mark.parametrize(
    ("stored", "metadata", "right"),
    [
        (marked(-9999), {"data ignore value": -9999}, marked(np.nan)),
        (marked(-3.4028235e38).astype("f4"), {"data ignore value": "-3.40282e+38"}, marked(np.nan)),
        (X, {"bbl": [1, 1, 0, 1]}, X * [1, 1, np.nan, 1]),
        (
            X,
            {"data gain values": [1, 2, 3, 4], "data offset values": [0, 0, 0, 9]},
            X * [1, 2, 3, 4] + [0, 0, 0, 9],
        ),
        (np.rint(1000 * X).astype("i2"), {"reflectance scale factor": 1000}, X),
    ],
)
def test_envi(read, stored, metadata, right):
    def write(path):
        envi.save_image(str(path), stored.reshape(6, 5, 4), metadata=metadata, force=True)

    assert_allclose(read(write, "cube.hdr").X, right, rtol=1e-6)
    assert_array_equal(read(write, "cube.hdr", raw_values=True).X, stored)


@pytest.mark.parametrize(
    ("stored", "attributes", "right"),
    [
        (marked(-9999), {"_FillValue": [-9999.0]}, marked(np.nan)),
        (marked(9.969209968386869e36).astype("f4"), {}, marked(np.nan)),
        (marked(-1), {"missing_value": [-2, -1]}, marked(np.nan)),
        (marked(99), {"valid_range": [0, 10]}, marked(np.nan)),
        (marked(0), {"valid_min": 0.5}, marked(np.nan)),
        (
            np.rint((marked(-4) - 5) * 1000).astype("i2"),
            {"scale_factor": [0.001], "add_offset": [5.0], "_FillValue": -9000},
            marked(np.nan),
        ),
        (
            np.rint(marked(13.107) * 5000).astype("u2").view("i2"),
            {"scale_factor": 2e-4, "_Unsigned": "true", "_FillValue": np.int16(-1)},
            marked(np.nan),
        ),
    ],
)
def test_netcdf(read, stored, attributes, right):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("X", data=stored).attrs.update(attributes)

    assert_allclose(read(write, "data.nc").X, right, rtol=1e-6)


def test_geotiff_marks_scales_masks_and_alpha(read):
    def scene(values, **options):
        cube = values.reshape(6, 5, -1)
        return read(lambda path: tifffile.imwrite(path, cube, **SCENE | options), "a.tif").X

    assert_array_equal(scene(marked(-9999), extratags=[(42113, "s", 0, "-9999")]), marked(np.nan))
    items = '<Item sample="1" role="scale">2</Item><Item sample="3" role="offset">-1</Item>'
    tag = 42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"
    assert_allclose(scene(X, extratags=[tag]), X * [1, 2, 1, 1] - [0, 0, 0, 1])
    rgba = np.c_[X[:, :3], ~FIRST].astype("u1")
    found = scene(rgba, photometric="rgb", extrasamples=[2])
    assert_array_equal(found, np.where(FIRST | (np.arange(4) == 3), np.nan, rgba))

    def with_mask(path):
        with tifffile.TiffWriter(path) as file:
            file.write(X.reshape(6, 5, 4), **SCENE)
            file.write(~FIRST.reshape(6, 5), subfiletype=4, photometric="mask", metadata=None)

    assert_array_equal(read(with_mask, "b.tif").X, marked(np.nan))


def test_tiff_stacks_that_are_compressed_inverted_or_indexed(read):
    def stack(**options):
        return read(lambda path: tifffile.imwrite(path, PIXELS, **options), "a.tif").X

    rows, greys = PIXELS.reshape(6, -1), np.arange(256, dtype="u2") ** 2
    assert_array_equal(stack(compression="lzw"), rows)
    assert_allclose(stack(compression="jpeg", compressionargs={"level": 100}), rows, atol=3)
    assert_array_equal(stack(photometric="miniswhite"), 255 - rows)
    assert_array_equal(stack(photometric="palette", colormap=[greys] * 3), greys[rows])


def test_pictures_are_turned_as_their_exif_says(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # the camera was on its side
    Image.fromarray(PIXELS[0, :8]).save(tmp_path / "a.png")
    Image.fromarray(np.rot90(PIXELS[0, :8])).save(tmp_path / "b.png", exif=exif)
    assert_array_equal(read_dataset(tmp_path, Options()).X, [PIXELS[0, :8].ravel()] * 2)


def test_a_matlab_object_beside_the_data(read):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def words(kind, *values):
        return element(kind, struct.pack(f"<{len(values)}I", *values))

    handle = (
        words(6, 13, 0) + words(5, 6, 1) + element(1, b"") + words(6, 0xDD << 24, 2, 1, 1, 1, 1)
    )
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    record = element(14, words(6, 17, 0) + names + element(14, handle))

    def write(path):
        scipy.io.savemat(path, {"X": X}, do_compression=True)
        content = path.read_bytes()
        path.write_bytes(content[:128] + record + content[128:] + record)

    assert_array_equal(read(write, "a.mat").X, X)


@pytest.mark.parametrize("zero_based", [True, False])
def test_the_base_of_libsvm_indices(read, zero_based):
    Z = X * [0, 1, 1, 1]

    def found(comment=None, **options):
        def write(path):
            dump_svmlight_file(Z, np.ones(30), str(path), zero_based=zero_based, comment=comment)

        return read(write, "a.svm", **options)

    for dataset in (
        found("example"),
        found(zero_based=zero_based),
        found(n_features=4, fitted_zero_based=zero_based),
    ):
        assert_allclose(dense(dataset.X), Z)
        assert (dataset.zero_based, dataset.warnings) == (zero_based, [])
    assert bool(found(n_features=4).warnings) == zero_based
    with pytest.raises(ValueError, match="has the index 0"):
        read("1 0:2 1:3\n2 1:4\n", n_features=2, fitted_zero_based=False)
