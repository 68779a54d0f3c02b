"""Draws in a netCDF file."""

from __future__ import annotations

from pathlib import Path

from graphmod.readers.datasets import read_dataset
from graphmod.readers.request import NamedDraws, WantedNodes
from nodes.errors import ModelError

HDF5 = b"\x89HDF"
CLASSIC = (b"CDF\x01", b"CDF\x02")


def read_netcdf(path: Path, request: WantedNodes, classic: bool) -> NamedDraws:
    """Draws from the posterior group, or else the root. Only the nodes asked for are loaded."""
    import xarray as xr

    try:
        opened = (
            xr.open_dataset(path, engine="scipy", mmap=False)
            if classic
            else xr.open_datatree(path, engine="h5netcdf")
        )
        with opened:
            return read_dataset(opened, request)
    except ModelError:
        raise
    except (OSError, ValueError, LookupError, RuntimeError, TypeError) as error:
        raise ModelError(
            f"it cannot be read as netCDF ({error}). It may be truncated or still being written: save it again."
        ) from error
