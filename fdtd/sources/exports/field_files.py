"""Recognise a field's file by its content, and hand it to the reader of the solver that wrote it."""

from pathlib import Path

from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.sources.exports import cst, feko, hfss, openems, own_layout
from sartwin.fdtd.sources.exports.file_field import FileField
from sartwin.fdtd.sources.exports.point_rows import encoding_of

# For each solver that exports text: whether the start of a file is its own, and its reader. The first match is taken.
_TEXT_READERS = (
    (feko.recognises, feko.read),
    (hfss.recognises, hfss.read),
    (cst.recognises, cst.read),
)
_START_BYTES = 4096


def read_field_file(path: Path, frequency_mhz: float) -> FileField:
    """Return a file's grid and values, in the file's own frame and units.

    Raises:
        InputError: If the file cannot be read, or states another frequency. The caller adds the path to the message.
    """
    if not path.is_file():
        raise InputError("no such file")
    try:
        return _read(path, frequency_mhz)
    except InputError:
        raise
    except (OSError, TypeError, ValueError, RuntimeError, LookupError, AttributeError, OverflowError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"cannot be read ({reason})") from error


def _read(path: Path, frequency_mhz: float) -> FileField:
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            read_hdf5 = openems.read if openems.recognises(file) else own_layout.read_hdf5
            return read_hdf5(file, frequency_mhz)
    if path.suffix.lower() in own_layout.VTK_SUFFIXES:
        return own_layout.read_vtk(path)
    with path.open("rb") as binary:
        start = binary.read(_START_BYTES)
    for recognises, read in _TEXT_READERS:
        if recognises(start.decode(encoding_of(start), errors="replace")):
            return read(path, frequency_mhz)
    raise InputError(
        "cannot be read as HDF5 or VTK (.vtr, .vti, .vtk), or as an export of CST, HFSS or Feko with its header; "
        'for a table of SAR, use source.kind = "measured"'
    )
