"""The `[source]` table of a scenario: the keys of any registered source, joined with the keys of its drive."""

from typing import TYPE_CHECKING, Any, Literal, Union, cast

from pydantic import Field, create_model

from sartwin.fdtd.base.spec import Spec
from sartwin.fdtd.sources.base import Source
from sartwin.fdtd.sources.registry import SOURCES
from sartwin.fdtd.sources.tolerances import SourceDefinitionError


class SourceDrive(Spec):
    """How a source is driven, and what the operator is told of it. These keys do not change its field per watt."""

    power_w: float = Field(
        default=0.25, ge=1e-9, le=1000, description="The forward power at the connector, averaged over time, in W."
    )
    feed: Literal["generator", "battery"] = Field(
        default="generator",
        description="What powers the source: the bench's `generator` through `[rf_chain]`, or the source's own "
        "transmitter on a `battery`. A device, such as a handset, runs on its battery by default.",
    )
    misjudged_x_mm: float = Field(
        default=0.0,
        ge=-200,
        le=200,
        description="The error along x, in mm, in the position of the source's centre that the procedure is told.",
    )
    misjudged_y_mm: float = Field(
        default=0.0,
        ge=-200,
        le=200,
        description="The error along y, in mm, in the position of the source's centre that the procedure is told.",
    )


def _with_drive(source: type[Source]) -> type[Source]:
    """Return a subclass of a source that also has the keys of `SourceDrive`."""
    for key in SourceDrive.model_fields:
        if key in source.model_fields:
            raise SourceDefinitionError(f"{source.__name__}: the bench already has the key source.{key}; rename it")
    fields: dict[str, Any] = {}
    if source.role == "device":
        feed = SourceDrive.model_fields["feed"]
        fields["feed"] = (feed.annotation, Field(default="battery", description=feed.description))
    name = f"Driven{source.__name__}"
    bases: Any = source, SourceDrive
    driven = create_model(name, __base__=bases, __module__=__name__, __doc__=source.__doc__, **fields)
    globals()[name] = driven  # pickle finds a class by its module and name, when a study sends it to a worker
    return cast(type[Source], driven)


DRIVEN_SOURCES = {kind: _with_drive(source) for kind, source in SOURCES.items()}

# pydantic needs the union to choose a class by `kind`. All other code sees only the two bases.
if TYPE_CHECKING:

    class DrivenSource(Source, SourceDrive): ...

else:
    DrivenSource = Union[*DRIVEN_SOURCES.values()]
