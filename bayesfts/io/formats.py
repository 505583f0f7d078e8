"""Opening a file, whose format is known by its first bytes and not by its name."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, NamedTuple

import pandas as pd
import xarray as xr

from bayesfts.core import limits
from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike, expanded
from bayesfts.io.excel import sheet_rows
from bayesfts.io.extras import extra
from bayesfts.io.tables import to_frame
from bayesfts.io.text import decode, split_rows

MAX_BYTES = 2 * 1024**3
_ZIP = b"PK\x03\x04"
_NETCDF_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


@dataclass(frozen=True)
class Dialect:
    """What the caller has said about how a file is written. None leaves it to be inferred."""

    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None


class Cells(NamedTuple):
    """A table from text or a sheet, indexed by row number, and the decimal mark of its text."""

    frame: pd.DataFrame
    decimal: str


@contextmanager
def opened(path: PathLike, dialect: Dialect) -> Iterator[Cells | pd.DataFrame | xr.Dataset]:
    """The contents of a file. Errors about them, here or in the caller, get its name in front."""
    data = _read(path)
    try:
        if engine := _NETCDF_ENGINES.get(data[:4]):
            yield _netcdf(data, engine)
        elif data.startswith(b"PAR1"):
            yield _parquet(data)
        else:
            cells = _cells(data, dialect)
            del data  # a large file need not stay in memory beside its curves
            yield cells
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def _read(path: PathLike) -> bytes:
    try:
        source = expanded(path)
    except InputError as error:
        raise InputError(f"{error} For data in memory, use as_curves.") from None
    try:
        if source.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        with source.open("rb") as file:
            data = _bounded(file, path)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if data.startswith(b"\x1f\x8b"):
        with _damage(f"{path}: this gzip"), gzip.open(io.BytesIO(data)) as packed:
            return _bounded(packed, path)
    return _unzipped(data, path) if data.startswith(_ZIP) else data


def _unzipped(data: bytes, path: PathLike) -> bytes:
    """The one file in a zip archive. A workbook is an archive too, and is left whole."""
    with _damage(f"{path}: this zip or Excel"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise _too_large(path)
            return data
        if "mimetype" in names:
            raise InputError(f"{path}: This is an OpenDocument file. Save it as .xlsx or CSV.")
        files = [name for name in names if not name.endswith("/")]
        if len(files) != 1:
            raise InputError(f"{path}: This archive holds {len(files):,} files. Unpack one.")
        with archive.open(files[0]) as packed:
            return _bounded(packed, path)


def _bounded(file: IO[bytes] | gzip.GzipFile, path: PathLike) -> bytes:
    """All of a stream, whose size may not be known beforehand."""
    whole = io.BytesIO()
    while chunk := file.read(1 << 24):
        if whole.tell() + len(chunk) > MAX_BYTES:
            raise _too_large(path)
        whole.write(chunk)
    return whole.getvalue()


def _too_large(path: PathLike) -> InputError:
    return InputError(f"{path} is above the limit of {MAX_BYTES / 1024**3:g} GiB for a file.")


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """Turn the many errors that a format's library raises on a broken file into one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{kind} file is damaged or of another kind ({reason}).") from error


def _cells(data: bytes, dialect: Dialect) -> Cells:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old (.xls) or encrypted workbook. Save it as .xlsx or CSV.")
    if data.startswith(_ZIP):
        with _damage("This Excel"):
            rows = sheet_rows(data, dialect.sheet, dialect.decimal)
    elif dialect.sheet is not None:
        raise InputError("sheet applies only to Excel workbooks, and this is a text file.")
    else:
        rows = split_rows(decode(data, dialect.encoding), dialect.delimiter)
    return Cells(*to_frame(rows, dialect.header, dialect.decimal))


def _parquet(data: bytes) -> pd.DataFrame:
    parquet = extra("pyarrow.parquet", "parquet")
    with _damage("This Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        size = file.metadata.num_rows * file.metadata.num_columns
        limits.require_size("The table", size, "Use fewer rows or columns.")
        return file.read().to_pandas()


def _netcdf(data: bytes, engine: str) -> xr.Dataset:
    with _damage("This netCDF"):
        # Indexes would be read at once, before their size is known.
        with xr.open_dataset(io.BytesIO(data), engine=engine, create_default_indexes=False) as lazy:
            size = sum(variable.size for variable in lazy.variables.values())
            limits.require_size("The file", size, "Save the curves in a file of their own.")
            dataset = lazy.load()
        return dataset.assign_coords(
            {dim: dataset[dim].variable for dim in dataset.dims if dim in dataset.coords}
        )
