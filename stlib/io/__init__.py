"""Files and downloads as labelled arrays: (time, lat, lon) or (time, station)."""

from stlib.io import download
from stlib.io.files import ReadWarning
from stlib.io.netcdf import read_field
from stlib.io.stations import read_stations

__all__ = ["ReadWarning", "download", "read_field", "read_stations"]
