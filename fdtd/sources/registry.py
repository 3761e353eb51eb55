"""Every kind of source. `Scene`, `Scenario`, the JSON Schema and the reference manual all follow from this list."""

import inspect
from collections.abc import Iterable
from typing import TYPE_CHECKING, Union, get_args

from sartwin.fdtd.sources.base import Role, Source
from sartwin.fdtd.sources.calibration_guide import CalibrationGuide
from sartwin.fdtd.sources.dipole import Dipole
from sartwin.fdtd.sources.handset import Handset
from sartwin.fdtd.sources.imported_field import ImportedField
from sartwin.fdtd.sources.measured_scan import MeasuredScan
from sartwin.fdtd.sources.plane_wave import PlaneWave
from sartwin.fdtd.sources.reference_functions import ReferenceFunction
from sartwin.fdtd.sources.tolerances import SourceDefinitionError
from sartwin.fdtd.sources.waveguide import Waveguide

_SOURCE_CLASSES = (
    Dipole,
    Handset,
    Waveguide,
    CalibrationGuide,
    PlaneWave,
    ReferenceFunction,
    ImportedField,
    MeasuredScan,
)
DEFAULT_KIND = "dipole"


def index_by_kind(classes: Iterable[type[Source]]) -> dict[str, type[Source]]:
    """Return source classes by the value of `source.kind` that selects each.

    Raises:
        SourceDefinitionError: If a class leaves out a required piece, or two have the same kind.
    """
    by_kind: dict[str, type[Source]] = {}
    for source in classes:
        name = source.__name__
        if inspect.isabstract(source):
            raise SourceDefinitionError(f"{name} must implement {', '.join(sorted(source.__abstractmethods__))}")
        if getattr(source, "role", None) not in get_args(Role):
            raise SourceDefinitionError(f'{name} must set role = "device" or role = "reference"')
        if not getattr(source, "engines", ()):
            raise SourceDefinitionError(f"{name} must derive from MeshedSource or PrecomputedSource")
        if inspect.isfunction(source.outline_mm):
            raise SourceDefinitionError(f"{name} must declare outline_mm as a property")
        if source.campaign_keys and source.keys_for_campaign is Source.keys_for_campaign:
            raise SourceDefinitionError(f"{name} sets campaign_keys, so it must implement keys_for_campaign")
        field = source.model_fields.get("kind")
        if field is None or get_args(field.annotation) != (field.default,):
            raise SourceDefinitionError(f'{name} must declare a field such as kind: Literal["name"] = "name"')
        if field.default in by_kind:
            raise SourceDefinitionError(f"{name} has the kind {field.default!r} of {by_kind[field.default].__name__}")
        by_kind[field.default] = source
    return by_kind


SOURCES = index_by_kind(_SOURCE_CLASSES)

# pydantic needs the union to choose a class by `kind`. All other code sees only the abstract class.
if TYPE_CHECKING:
    AnySource = Source
else:
    AnySource = Union[*SOURCES.values()]
