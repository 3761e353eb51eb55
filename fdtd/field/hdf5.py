"""Save a `Field` as an HDF5 file with checksums, and load it again."""

import dataclasses
import io
import os
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field.field import Field, Port, Provenance
from sartwin.fdtd.phantom.shell import Face, Shell
from sartwin.fdtd.scene.scene import Scene

FORMAT = 1
_KIND = "sartwin field"
_AXES = ("x_mm", "y_mm", "z_mm")
_TRAILER_START = b"sartwin crc32 "
_TRAILER_BYTES = len(_TRAILER_START) + 8


def save_field(field: Field, path: str | os.PathLike[str]) -> None:
    """Write a field to an HDF5 file.

    Args:
        field: The field to save.
        path: The file to write. An existing file is replaced only once the new one is complete.

    Raises:
        OSError: The file cannot be written.
    """
    image = _file_image(field)
    with atomic_write(Path(path)) as temporary, temporary.open("wb") as file:
        file.write(image)
        file.write(_trailer(image))


def _trailer(image: memoryview) -> bytes:
    """Return the checksum that follows the HDF5 data. HDF5's own checksums leave out the text of attributes."""
    return _TRAILER_START + b"%08x" % zlib.crc32(image)


def _check_trailer(path: Path) -> None:
    """Raise `ValueError` if a file ends in a checksum that it does not match. A file without one is accepted."""
    content = memoryview(path.read_bytes())
    image, trailer = content[:-_TRAILER_BYTES], bytes(content[-_TRAILER_BYTES:])
    if trailer.startswith(_TRAILER_START) and trailer != _trailer(image):
        raise ValueError("its contents do not match its checksum")


def _file_image(field: Field) -> memoryview:
    """Return the bytes of a field's file. It is built in memory, as the HDF5 library crashes when a write fails."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v110")) as file:
        file.attrs.update(kind=_KIND, format=FORMAT, frequency_mhz=field.scene.frequency_mhz)
        file.create_dataset("scene", data=np.frombuffer(field.scene.model_dump_json().encode(), "u1"), fletcher32=True)
        for name in _AXES:
            file.create_dataset(name, data=getattr(field, name), fletcher32=True)
        e = file.create_dataset("e", data=field.e_v_per_m, chunks=(1, *field.e_v_per_m.shape[1:]), fletcher32=True)
        e.attrs.update(
            units="V/m",
            axes="x, y, z, component",
            phasor="rms, exp(+jwt)",
            normalisation=f"1 W {field.port.normalisation}",
        )
        if shell := field.shell:
            group = file.create_group("shell")
            group.attrs.update(
                corner_mm=shell.inner.corner_mm, top_mm=shell.inner.top_mm, has_ear=shell.has_ear, note=shell.note
            )
            for name, face in (("inner_mm", shell.inner), ("outer_mm", shell.outer)):
                group.create_dataset(name, data=face.heights_mm, fletcher32=True)
        file.create_group("port").attrs.update(_fields_with_values(field.port))
        provenance = file.create_group("provenance")
        values = _fields_with_values(field.provenance)
        del values["from_cache"]
        for name, lines in zip(_AXES, values.pop("mesh_mm"), strict=False):
            provenance.create_dataset(name, data=lines, fletcher32=True)
        provenance.attrs.update({name: value for name, value in values.items() if value != ()})
    return image.getbuffer()


def load_field(path: str | os.PathLike[str]) -> Field:
    """Read a field that `save_field` wrote.

    Args:
        path: The HDF5 file.

    Returns:
        The field, with its scene, port and provenance.

    Raises:
        InputError: The file is missing or damaged, is not a sartwin field, or has a newer format.
    """
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        _check_trailer(Path(path))
        with h5py.File(path, "r") as file:
            if file.attrs.get("kind") != _KIND:
                raise InputError(f"{path}: this HDF5 file is not a sartwin field")
            if (version := file.attrs["format"]) != FORMAT:
                raise InputError(f"{path}: field format {version} is newer than this sartwin, which reads {FORMAT}")
            x, y, z = (file[name][()] for name in _AXES)
            e = file["e"][()]
            if e.shape != (len(x), len(y), len(z), 3) or min(e.shape[:3]) < 4:
                raise ValueError("the lengths of its axes do not match the shape of its field values")
            mesh = tuple(lines[()] for lines in file["provenance"].values())
            provenance = _read_attributes(file["provenance"])
            for remarks in ("assumptions", "warnings"):
                provenance[remarks] = tuple(provenance.get(remarks, ()))
            return Field(
                Scene.model_validate_json(file["scene"][()].tobytes()),
                x,
                y,
                z,
                e,
                Port(**_read_attributes(file["port"])),
                Provenance(**provenance, mesh_mm=mesh),
                _read_shell(file["shell"]) if "shell" in file else None,
            )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        cause, _, _ = str(error).partition("\n")
        raise InputError(f"{path}: not a readable field file ({cause})") from error


def _read_shell(group: Any) -> Shell:
    attributes = _read_attributes(group)
    x, y = attributes["corner_mm"].tolist()
    inner, outer = (Face((x, y), group[name][()], attributes["top_mm"]) for name in ("inner_mm", "outer_mm"))
    return Shell(inner, outer, attributes["has_ear"], attributes["note"])


def _fields_with_values(record: Port | Provenance) -> dict[str, Any]:
    """Return a record's fields by name, without those that are None, which HDF5 cannot store."""
    return {name: value for name, value in dataclasses.asdict(record).items() if value is not None}


def _read_attributes(group: Any) -> dict[str, Any]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in group.attrs.items()}
