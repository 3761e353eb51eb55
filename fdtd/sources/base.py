"""`Source`: the abstract class that every kind of source implements."""

from abc import abstractmethod
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.specs import FlatPhantom, Phantom
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import Box, Footprint, Frame, Model
from sartwin.fdtd.sources.samples import FieldSamples
from sartwin.fdtd.sources.standard_tables import PublishedRow
from sartwin.fdtd.sources.tolerances import SourceBudget

Engine = Literal["yee", "meep", "closed-form"]
Role = Literal["device", "reference"]


class Setup(NamedTuple):
    """A source and the phantom that it lies under."""

    source: "Source"
    phantom: Phantom


class CampaignPosition(NamedTuple):
    """How a campaign wants its device set up for one test.

    Attributes:
        name: The position's name, such as `left-cheek`, `body-back` or `turned-30`.
        at_head: Whether the position is at the ear of a head phantom.
        separation_mm: The distance from the device to the shell, in a position at the body.
        state: The device's mechanical state, such as `open`, or an empty string if the campaign names none.
        band_centre_mhz: The centre of the band that is tested.
    """

    name: str
    at_head: bool
    separation_mm: float
    state: str
    band_centre_mhz: float


class Source(Spec):
    """What radiates into the phantom. Its fields are the keys of `[source]`.

    A new source derives from `MeshedSource` or `PrecomputedSource`. It declares a field
    `kind: Literal["name"] = "name"`, sets `role`, and implements the abstract methods.
    """

    # A "device" runs on a battery by default, and gets the device's uncertainty table. A "reference" source is fed
    # by the generator, and gets the table for system validation.
    role: ClassVar[Role]
    # The engines that can give the field. The first is the default.
    engines: ClassVar[tuple[Engine, ...]]
    # Whether `place` and `build_model` handle a curved shell.
    fits_curved_phantom: ClassVar[bool] = False
    # Whether the field is computed from the scene's liquid and shell. If not, a budget cannot simulate their rows.
    depends_on_phantom: ClassVar[bool] = True
    # Whether the field comes on a grid of its own, which the `[solver]` table cannot extend.
    has_own_grid: ClassVar[bool] = False
    # Whether the source has a `holder` table of offsets in mm and degrees, which a scenario's `[holder]` scatters.
    has_holder: ClassVar[bool] = False
    # The keys that name a file. A scene's digest covers the file's content in place of its path.
    file_keys: ClassVar[tuple[str, ...]] = ()
    # The keys that a campaign sets with `keys_for_campaign`, and a user therefore may not. Without any, a campaign
    # refuses the source. With "position" among them, the source can take several positions, and go to the ear.
    campaign_keys: ClassVar[tuple[str, ...]] = ()

    offset_x_mm: float = Field(
        default=0.0, description="How far the source lies from the origin of the phantom's frame along x, in mm."
    )
    offset_y_mm: float = Field(
        default=0.0, description="How far the source lies from the origin of the phantom's frame along y, in mm."
    )
    if TYPE_CHECKING:
        # Each subclass declares this field. To declare it here would change the order of keys, and so every digest.
        kind: str

    @property
    @abstractmethod
    def outline_mm(self) -> tuple[float, float]:
        """The source's extent along its own x and y axes, in mm, which an area scan has to cover."""

    def companion_files(self) -> list[Path]:
        """Return the files that the field depends on, though no key names them. A scene's digest covers them."""
        return []

    @abstractmethod
    def place(self, context: SourceContext) -> Frame:
        """Return where the source's own frame lies in the phantom's frame.

        Args:
            context: The scene around the source.

        Returns:
            The origin, in mm, and the axes of the source's frame.

        Raises:
            InputError: If the source cannot be put there.
        """

    @abstractmethod
    def field_region(self, context: SourceContext) -> Box:
        """Return the part of the liquid that the mesh and the field must cover.

        Args:
            context: The scene around the source. Its `region_around` adds the usual margins to a footprint.

        Returns:
            A box in the phantom's frame, in mm.
        """

    @abstractmethod
    def build_model(self, context: SourceContext) -> Model:
        """Return the geometry that both FDTD engines mesh. The mesh's steps follow from the sizes of its parts.

        Args:
            context: The scene around the source.

        Returns:
            The source's metal, dielectrics and feed, with the phantom and the bounds of the domain.

        Raises:
            InputError: If the source has no body, or cannot be placed.
        """

    @abstractmethod
    def sample_field(self, context: SourceContext) -> FieldSamples:
        """Return the field from a formula or from data, for the `closed-form` engine.

        Args:
            context: The scene around the source.

        Returns:
            E or SAR on a grid in the liquid.

        Raises:
            InputError: If the source has no closed form, or its data are unusable.
        """

    @abstractmethod
    def matched_setup(self, context: SourceContext) -> Setup | None:
        """Return the set-up in which the manufacturer matched the source, with the standard's target liquid.

        On the bench the source has a lossless matching network that was tuned there, so it reflects power in any
        other set-up.

        Args:
            context: The scene around the source.

        Returns:
            The set-up, or None if there is no matching network: a wire feed is then on a 50 Ω line.
        """

    @abstractmethod
    def budget(self) -> SourceBudget:
        """Return the source's part of an uncertainty budget.

        Returns:
            Its set-up tolerances, and the standard's formula for each row that depends on the source.
        """

    @classmethod
    def standard_values(cls, frequency_mhz: float, shell_mm: float) -> dict[str, Any]:
        """Return the defaults that follow the frequency.

        Args:
            frequency_mhz: The scene's frequency, in MHz.
            shell_mm: The thickness of the phantom's shell, in mm.

        Returns:
            The standard's value for each key that has one at this frequency.
        """
        return {}

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        """Check that the source can be built under a phantom. A subclass extends this with its own limits.

        Args:
            frequency_mhz: The scene's frequency, in MHz.
            phantom: The scene's phantom.

        Raises:
            InputError: If it cannot. The message names the key at fault.
        """
        if not isinstance(phantom, FlatPhantom):
            if not self.fits_curved_phantom:
                raise InputError(
                    f'phantom.kind: a source of kind "{self.kind}" needs a flat phantom, not a {phantom.kind} phantom'
                )
            return
        for key, offset, size in (
            ("offset_x_mm", self.offset_x_mm, phantom.length_mm),
            ("offset_y_mm", self.offset_y_mm, phantom.width_mm),
        ):
            if abs(offset) >= size / 2:
                raise InputError(f"source.{key}: {offset:g} mm is beyond the phantom's wall at {size / 2:g} mm")

    def as_built(self, frequency_mhz: float) -> Self:
        """Return the source with every size fixed, so that it is the same object in a scene at another frequency.

        Args:
            frequency_mhz: The frequency of the scene that the source was described for, in MHz.

        Returns:
            The source itself, unless its model takes a size from the scene's frequency.
        """
        return self

    def case(self, context: SourceContext) -> Box | None:
        """Return the source's case, which sets its footprint and is drawn in the 3-D view.

        Args:
            context: The scene around the source.

        Returns:
            A box in the source's own frame, in mm, or None if the source has no case.
        """
        return None

    def footprint(self, context: SourceContext) -> Footprint:
        """Return the outline of the placed source, seen from above.

        Args:
            context: The scene around the source.

        Returns:
            The centre and the size of the outline in the phantom's frame, in mm.
        """
        body = self.case(context) or Box.centred(*self.outline_mm, 0, 0)
        corners = self.place(context).to_phantom(body.corners())[:, :2]
        x, y = corners.mean(axis=0).round(9).tolist()
        length, width = np.ptp(corners, axis=0).round(9).tolist()
        return Footprint((x, y), (length, width))

    def input_warnings(self) -> list[str]:
        """Return a warning for each assumption that was made in reading the source's file. A run repeats them."""
        return []

    def gap_to_shell_mm(self, phantom: FlatPhantom) -> float | None:
        """Return the separation from the source's nearest point to a flat shell, which some rules depend on.

        Args:
            phantom: The phantom, which gives the shell's thickness.

        Returns:
            The gap in mm, or None for a source that touches the shell or has no body.
        """
        return None

    def liquid_container(self, phantom: Phantom) -> Phantom:
        """Return what holds the liquid.

        Args:
            phantom: The scene's phantom.

        Returns:
            That phantom, unless the source holds the liquid itself.
        """
        return phantom

    def published_row(self, context: SourceContext) -> PublishedRow | None:
        """Return the standard's SAR for this kind of source, which gives a system check its targets.

        Args:
            context: The scene around the source.

        Returns:
            The table's row for the scene's frequency and shell, or None. A system check then needs the user's target.
        """
        return None

    def keys_for_campaign(self, position: CampaignPosition, phantom: Phantom) -> dict[str, Any]:
        """Return the keys that set the source up for one test of a campaign.

        Args:
            position: How the campaign wants the device set up.
            phantom: The phantom of the campaign's scenario.

        Returns:
            Keys of `[source]`, with their values.

        Raises:
            NotImplementedError: If a campaign cannot test this kind of source.
        """
        raise NotImplementedError(f"{type(self).__name__} does not implement keys_for_campaign")

    @model_validator(mode="before")
    @classmethod
    def _read_false_as_absent(cls, keys: Any) -> Any:
        """Let `false` remove an optional table, because TOML has no null."""
        if not isinstance(keys, dict):
            return keys
        return keys | {name: None for name in optional_tables(cls) if keys.get(name) is False}


@cache
def optional_tables(source: type[Source]) -> dict[str, type[Spec]]:
    """Return the inner tables that a source can do without, such as a dipole's balun, by key."""
    tables = {}
    for key, field in source.model_fields.items():
        match get_args(field.annotation):
            case (type() as table, absent) if issubclass(table, Spec) and absent is type(None):
                tables[key] = table
    return tables


class MeshedSource(Source):
    """A source with a body, whose field an FDTD engine solves from `build_model`."""

    engines: ClassVar[tuple[Engine, ...]] = ("yee", "meep")

    def sample_field(self, context: SourceContext) -> FieldSamples:
        raise InputError(f"solver.engine: a {self.kind} has no closed form; use yee or meep")


class PrecomputedSource(Source):
    """A source without a body, whose field under a flat phantom comes from `sample_field`."""

    role: ClassVar[Role] = "reference"
    engines = ("closed-form",)

    def build_model(self, context: SourceContext) -> Model:
        raise InputError(f"solver.engine: a {self.kind} source has no body that an FDTD engine could mesh")

    def place(self, context: SourceContext) -> Frame:
        return Frame((self.offset_x_mm, self.offset_y_mm, 0.0))

    def footprint(self, context: SourceContext) -> Footprint:
        return Footprint((self.offset_x_mm, self.offset_y_mm), self.outline_mm)

    def field_region(self, context: SourceContext) -> Box:
        return context.region_around(self.footprint(context))

    def matched_setup(self, context: SourceContext) -> None:
        return None


class SampledSource(PrecomputedSource):
    """A field that a user supplies as values on a grid."""

    depends_on_phantom = False
    has_own_grid = True

    file_power_w: float = Field(default=1.0, gt=0, description="The power that the file's values are for, in W.")
    length_mm: float = Field(
        default=40.0,
        ge=0,
        le=2000,
        description="The extent along x of what radiates, in mm, for the area scan to cover. It is centred on the "
        "offsets. The default is assumed.",
    )
    width_mm: float = Field(
        default=40.0,
        ge=0,
        le=2000,
        description="The extent along y of what radiates, in mm, for the area scan to cover. It is centred on the "
        "offsets. The default is assumed.",
    )

    @property
    def outline_mm(self) -> tuple[float, float]:
        return self.length_mm, self.width_mm

    def budget(self) -> SourceBudget:
        return SourceBudget.not_assessed("the field is the user's data, and says nothing of the source that made it")
