"""What a file holds, told from its start and never from its name."""

import json
import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

from sumwise import _core

Kind: TypeAlias = Literal["text", "saved", "parquet", "arrow", "hdf5", "npz"]

JSON_DOCUMENT = (
    "it is one JSON document: write it as JSON Lines, with an object for each draw on a line of "
    "its own, or as CSV"
)

SAVED_CHAINS = _core.MAGIC + _core.CHAINS_VERSION.to_bytes(4, "little")
HDF5_START = b"\x89HDF\r\n\x1a\n"

_KINDS: dict[bytes, Kind] = {
    re.escape(_core.MAGIC): "saved",
    rb"PAR1\x15": "parquet",
    # A file, a stream, and a stream as Arrow wrote it before version 0.15.
    rb"ARROW1\0\0|\xff{4}...\0|[^\xff]..\0[\x04\x0c\x10\x14]\0\0\0": "arrow",
    rb"\x89HDF\r\n": "hdf5",
    rb"PK(\x03\x04|\x05\x06)": "npz",
}
_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&": "bz2",
    rb"\xfd7zXZ\0": "lzma",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
}

_AS_CSV = "save the table as CSV"
_UNPACK = "unpack it, and give the files inside"
_FOREIGN = {
    rb"\x93NUMPY": "a .npy file, with one unnamed array: save the arrays with numpy.savez",
    rb"\x80[\x02-\x05]": "a Python pickle: save the arrays with numpy.savez, or a frame as Parquet",
    rb'.{4}\0{4}\{"': "a safetensors file: save the arrays with numpy.savez",
    rb"\xd0\xcf\x11\xe0": f"an Excel workbook: {_AS_CSV}",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file: convert it with nccopy -k nc4",
    rb"\x0e\x03\x13\x01": "an HDF4 file: convert it with h4toh5",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file: {_AS_CSV}",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file: {_AS_CSV}",
    rb"SQLite format 3\0": f"an SQLite database: {_AS_CSV}",
    rb".{8}DUCK.\0": f"a DuckDB database: {_AS_CSV} or Parquet",
    rb"FEA1\0": "a Feather file of version 1: save it as version 2, or as Parquet",
    rb"ORC[\0-\x08\x11]|ORC\n[\0-\x08]": "an ORC file: save it as Parquet",
    rb"Obj\x01": "an Avro file: save it as Parquet",
    rb"root\0": f"a ROOT file: {_AS_CSV} or Parquet",
    rb"SIMPLE  = {20}T": f"a FITS file: {_AS_CSV}",
    rb"<stata_dta>": f"a Stata file: {_AS_CSV}",
    rb"\$FL[23]@\(#\)": f"an SPSS file: {_AS_CSV}",
    rb"(?i)(\xef\xbb\xbf)?\s*#NEXUS\s": "a NEXUS file of trees, as from MrBayes or BEAST: write a "
    "table with a row for each draw, and with one spelling for each tree",
    rb"%PDF-\d": "a PDF document: give the file of draws",
    rb"\x89PNG|\xff\xd8\xff": "a picture: give the file of draws",
    rb".{257}ustar[\0 ][0 ][0\0]": f"a tar archive: {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a": f"a 7z or RAR archive: {_UNPACK}",
    rb"\x04\x22\x4d\x18": "compressed with LZ4: pipe it through lz4cat, and give - as the file",
}
# By the names of a zip file's members.
_FOREIGN_ZIPS = {
    r"xl/.*": f"an Excel workbook: {_AS_CSV}",
    r"content\.xml": f"an OpenDocument file: {_AS_CSV}",
    r"word/.*": f"a Word document: {_AS_CSV}",
    r".*/data\.pkl": "a PyTorch file: save the arrays with numpy.savez",
    r"(.*/)?(\.zarray|zarr\.json)": "a Zarr store: save it as NetCDF-4",
    r"": f"a zip file with no NumPy arrays: {_UNPACK}",
}
_MARKUP = re.compile(r"\s*(<\?xml|<!doctype html|<html[\s>])", re.IGNORECASE)


def compression_of(start: bytes) -> str | None:
    """The name of the compression, if any."""
    return next((name for mark, name in _COMPRESSIONS.items() if _starts(start, mark)), None)


def kind_of(start: bytes) -> Kind:
    """The kind of a file that is not compressed. One that cannot be read is refused by name."""
    for mark, kind in _KINDS.items():
        if _starts(start, mark):
            return kind
    for mark, description in _FOREIGN.items():
        if _starts(start, mark):
            raise ValueError(f"it is {description}")
    return "text"


def _starts(start: bytes, mark: bytes) -> bool:
    return re.match(mark, start, re.DOTALL) is not None


def foreign_zip(members: Iterable[str]) -> ValueError:
    """The error for a zip file that is no .npz."""
    names = [*members, ""]
    pattern = next(p for p in _FOREIGN_ZIPS if any(re.fullmatch(p, name) for name in names))
    return ValueError(f"it is {_FOREIGN_ZIPS[pattern]}")


def refuse_markup(start: str) -> None:
    """Refuses a text that starts as XML or a web page does."""
    if _MARKUP.match(start):
        raise ValueError(f"it is an XML or HTML document: {_AS_CSV}")


def is_json_lines(start: str, is_whole: bool) -> bool:
    """Whether a text starts as JSON Lines do. One that starts as a JSON document is refused.

    A table's first cell or its title may be JSON too, so what follows the first value decides.
    """
    text = start.lstrip()
    if not text.startswith(("{", "[")):
        return False
    try:
        end = json.JSONDecoder().raw_decode(text)[1]
    except json.JSONDecodeError as error:
        runs_on = error.pos > len(text) - 32 or error.msg.startswith("Unterminated")
        if is_whole or not runs_on:
            # A faulty first row is for the reader of JSON Lines to point at.
            return re.match(r'\{\s*"[^\n]*\}\s*\n\s*\{', text) is not None
        end = len(text)
    except (RecursionError, ValueError):
        end = len(text)
    value, rest = text[:end], text[end:].lstrip()
    if rest and not (text[0] == rest[0] == "{"):
        return False
    if text[0] == "[" or "\n" in value:
        raise ValueError(JSON_DOCUMENT)
    return True
