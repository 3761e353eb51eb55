"""Save a 3-D scene for ParaView: a `.vtm` index, and a folder of the same name with a file for each part."""

from pathlib import Path
from xml.etree import ElementTree

import pyvista as pv
from vtkmodules import vtkIOXML

from sartwin.fdtd.base.atomic_write import draft_folder


def export_scene(parts: dict[str, pv.DataSet], path: Path) -> None:
    """Write a scene's files, all or none, and remove the parts of the scene that it replaces."""
    root = ElementTree.Element("VTKFile", type="vtkMultiBlockDataSet", version="1.0")
    index = ElementTree.SubElement(root, "vtkMultiBlockDataSet")
    with draft_folder(path.parent) as draft:
        part_files = []
        for number, (name, mesh) in enumerate(parts.items()):
            extension, text = _serialise(mesh)
            file = draft / f"{path.stem}_{number}.{extension}"
            file.write_text(text, encoding="utf-8")
            part_files.append(file)
            ElementTree.SubElement(index, "DataSet", index=str(number), name=name, file=f"{path.stem}/{file.name}")
        ElementTree.ElementTree(root).write(draft / path.name, encoding="utf-8")

        path.with_suffix("").mkdir(exist_ok=True)
        for earlier_part in _parts_of(path):
            earlier_part.unlink(missing_ok=True)
        for file in part_files:
            file.replace(path.with_suffix("") / file.name)
        (draft / path.name).replace(path)


def _serialise(mesh: pv.DataSet) -> tuple[str, str]:
    """Return the extension and the text of a mesh's file. VTK does not write it, as it aborts on a full disk."""
    writer = vtkIOXML.vtkXMLDataObjectWriter.NewWriter(mesh.GetDataObjectType())
    writer.SetInputData(mesh)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    return writer.GetDefaultFileExtension(), writer.GetOutputString()


def _parts_of(path: Path) -> list[Path]:
    """Return the files that an index names in its own folder of parts."""
    try:
        entries = ElementTree.parse(path).iter("DataSet")
    except (OSError, ElementTree.ParseError):
        return []
    files = (path.parent / entry.get("file", "") for entry in entries)
    return [file for file in files if file.parent == path.with_suffix("") and file.is_file()]
