"""Formats that are known and not read, each with how to convert it."""

import re
import zipfile
from pathlib import Path

SAFETENSORS = rb'.{4}\x00{4}\{\s*"'  # it starts with a length, which may look like any other mark
_SPARSE = "Load it into a SciPy sparse matrix, and write that with scipy.sparse.save_npz."
_PICKLE = "a pickle, which can run code and is never loaded. Save it as .npy."

_BINARY = {
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"\xd0\xcf\x11\xe0": "an old Excel or Office file. Save it as .xlsx or CSV.",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]": "R data. In R, use write.csv or Matrix::writeMM.",
    rb"ARROW1|FEA1": "an Arrow or Feather file. Save it with pyarrow.parquet.write_table.",
    rb"SQLite format 3": "an SQLite database. Export a table as CSV.",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file. Convert it with nccopy -k nc4, which is HDF5.",
    rb"\x0e\x03\x13\x01": "an HDF4 file. Convert it with h4toh5.",
    rb"SIMPLE  = ": "a FITS file. Load it with astropy.io.fits, and save it as .npy.",
    rb".{344}n[+i]1\x00": "a NIfTI image. Load it with nibabel, and save it as .npy.",
    rb".{128}DICM": "a DICOM image. Load it with pydicom, and save it as .npy.",
    rb"<stata_dta>|\$FL[23]": "a Stata or SPSS file. Load it with pandas, and save it as CSV.",
    rb"\x00\x00[\x08-\x0e][\x01-\x04]\x00": "an IDX file. Save it as .npy, with idx2numpy.",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|P[56]\s+[\d#]": "one image. Give a folder of images.",
    rb"%PDF": "a PDF document. Export its table as CSV.",
    rb".{257}ustar|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "a tar, 7z, rar or zstd archive. Unpack it.",
}
_TEXT = {
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON. Load it with pandas.read_json, and save it as CSV.",
    rb"\s*<(\?xml|!DOCTYPE|!doctype|html)": "XML or HTML. Export its table as CSV.",
    rb"(\d+\s*\n){3}\d+ \d+ \d+\s*\n": f"a UCI bag of words. {_SPARSE}",
    rb" *[1-9]\d* +\d+ +\d+ *\n *\d+ +[\d.]+( +\d+ +[\d.]+)* *\n": f"a CLUTO matrix. {_SPARSE}",
}
_ZIPPED = {
    "data.pkl": "a PyTorch pickle, which can run code and is never loaded. Save it as safetensors.",
    "content.xml": "an OpenDocument file. Save it as .xlsx or CSV.",
    "workbook.bin": "a binary Excel workbook. Save it as .xlsx or CSV.",
}


def refuse_if_unread(path: Path, head: bytes, text: bytes) -> None:
    if path.suffix in (".pkl", ".pickle"):
        raise ValueError(f"it is {_PICKLE}")
    numbered = re.match(SAFETENSORS, head, re.S)
    for known, start in ((_BINARY, b"" if numbered else head), (_TEXT, text)):
        for pattern, what in known.items():
            if re.match(pattern, start, re.S):
                raise ValueError(f"it is {what}")


def refuse_if_unread_zip(archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        if what := _ZIPPED.get(name.rpartition("/")[2]):
            raise ValueError(f"it is {what}")
