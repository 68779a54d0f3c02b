"""Open a netCDF file of draws."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nodes.errors import ModelError

HDF5 = b"\x89HDF"
CLASSIC = (b"CDF\x01", b"CDF\x02")


@contextmanager
def opened(path: Path, classic: bool) -> Iterator[Any]:
    """The file as an xarray object, which loads only the variables that are used."""
    import xarray as xr

    try:
        with (
            xr.open_dataset(path, engine="scipy", mmap=True)
            if classic
            else xr.open_datatree(path, engine="h5netcdf")
        ) as contents:
            yield contents
    except ModelError:
        raise
    except MemoryError as error:
        raise ModelError(f"it does not fit in memory ({error}). Save fewer draws.") from error
    except (OSError, ValueError, LookupError, RuntimeError, TypeError) as error:
        raise ModelError(
            f"it cannot be read as netCDF ({error}). It may be truncated or still being written: save it again."
        ) from error
