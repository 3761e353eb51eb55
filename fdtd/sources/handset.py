"""The generic handsets: battery-powered devices that are tested at the ear or at the body."""

from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.shell import Shell
from sartwin.fdtd.phantom.specs import FlatPhantom, Phantom
from sartwin.fdtd.sources import handset_parts
from sartwin.fdtd.sources.base import CampaignPosition, MeshedSource
from sartwin.fdtd.sources.context import SourceContext
from sartwin.fdtd.sources.geometry import Block, Box, Frame, Model, Rod, Wire, turned_axes
from sartwin.fdtd.sources.handset_parts import GAP_MM, WIRE_RADIUS_MM, HandsetModel, HandsetParts
from sartwin.fdtd.sources.holder import DeviceFace, Holder, axes_at_body
from sartwin.fdtd.sources.tolerances import TYPICAL, NotApplicable, SourceBudget, Tolerance, WidthKey

_MIN_MHZ, _MAX_MHZ = 700, 2700
_AIR_SHARE = 0.75  # of the usual air around a source, as a handset's domain is large and has no mirror planes


class HolderError(Spec):
    """How far a handset lies off its nominal position, in the phantom's frame. It keeps its separation."""

    x_mm: float = Field(default=0.0, ge=-20, le=20, description="The shift along the phantom's x axis, in mm.")
    y_mm: float = Field(default=0.0, ge=-20, le=20, description="The shift along the phantom's y axis, in mm.")
    pitch_deg: float = Field(
        default=0.0,
        ge=-20,
        le=20,
        description="The turn about the phantom's y axis, in degrees. A positive pitch lifts the handset's lower end.",
    )
    roll_deg: float = Field(default=0.0, ge=-20, le=20, description="The turn about the phantom's x axis, in degrees.")
    yaw_deg: float = Field(default=0.0, ge=-20, le=20, description="The turn about the phantom's z axis, in degrees.")


class Handset(MeshedSource):
    """A generic phone: a metal body and an antenna, in a 110 × 48 × 16 mm case that only sets distances.

    It works from 700 to 2700 MHz, and runs on a battery by default. Each antenna is sized to resonate in free space at
    835 and 1900 MHz, is scaled at other frequencies, and is fed by a 50 Ω line. At the body, the offsets give the
    centre of the face. At the ear, they move the earpiece off the ear reference point. The field is for one watt of
    accepted power.
    """

    role = "device"
    fits_curved_phantom = True
    has_holder = True
    campaign_keys = ("position", "face", "separation_mm")

    kind: Literal["handset"] = Field(default="handset", description="Selects a generic handset.")
    model: HandsetModel = Field(
        default="monopole",
        description="The design. `monopole` has a whip on a top corner, `inverted-f` has that antenna on the back at "
        "the bottom, and `slider` has the inverted F on a body of two halves.",
    )
    state: Literal["closed", "open"] = Field(
        default="closed",
        description="Whether a slider is closed or open. An open one is 40 mm longer, and has an antenna sized for "
        "that.",
    )
    antenna_mm: float | None = Field(
        default=None,
        ge=5,
        le=300,
        description="The length of the whip or of the inverted F's arm, in mm. Left unset, the antenna is resonant.",
    )
    tuned_mhz: float | None = Field(
        default=None,
        ge=_MIN_MHZ,
        le=_MAX_MHZ,
        description="The frequency at which the antenna is to resonate, in MHz. Left unset, it is the scene's.",
    )
    position: Literal["cheek", "tilt", "body"] | None = Field(
        default=None,
        description="The test position (IEC 62209-1, 6.1; IEC 62209-2, 6.1.4). At the `cheek`, the earpiece is on the "
        "ear reference point, and the handset turns about the line N-F until its lower part touches. For `tilt`, it "
        "turns 15° back from there and moves out until it just touches the ear; the angle is reduced if the antenna "
        "would touch the head first. At the `body`, one face is parallel to the floor. Left unset, it is `cheek` where "
        "the phantom has an ear, and `body` otherwise.",
    )
    face: DeviceFace = Field(
        default="front",
        description="The face that is towards the shell, at the body only. With `top`, a whip's tip comes within 4 mm "
        'of the liquid, and that spot needs `solver.quality = "fine"` and a finer zoom scan.',
    )
    turn_deg: float = Field(
        default=0.0,
        ge=-360,
        le=360,
        description="A further turn about the phantom's x axis, in degrees, at the body only.",
    )
    separation_mm: float = Field(
        default=0.0, ge=0, le=200, description="The distance from the handset's nearest point to the shell, in mm."
    )
    holder: HolderError = Field(default=HolderError(), description="How far the handset lies off its nominal position.")
    clamp_permittivity: float = Field(
        default=1.0,
        ge=1,
        le=12,
        description="The relative permittivity of the holder's two jaws, which are assumed to be 30 × 10 × 18 mm and "
        "to grip the middle of the sides. At 1 there are no jaws.",
    )

    @property
    def outline_mm(self) -> tuple[float, float]:
        length, width, _ = handset_parts.case_box(self.state == "open").size
        return length, width

    def check(self, frequency_mhz: float, phantom: Phantom) -> None:
        super().check(frequency_mhz, phantom)
        if not _MIN_MHZ <= frequency_mhz <= _MAX_MHZ:
            raise InputError(
                f"frequency_mhz: the handsets work from {_MIN_MHZ} to {_MAX_MHZ} MHz, not at {frequency_mhz:g}"
            )
        if self.state == "open" and self.model != "slider":
            raise InputError('source.state: only source.model = "slider" opens')
        position = self.position or ("cheek" if phantom.kind == "sam" else "body")
        if position != "body" and (self.face != "front" or self.turn_deg):
            key = "turn_deg" if self.turn_deg else "face"
            raise InputError(f'source.{key}: applies only where source.position is "body"')

    def as_built(self, frequency_mhz: float) -> Self:
        return self.replace(tuned_mhz=self.tuned_mhz or frequency_mhz)

    def case(self, context: SourceContext) -> Box:
        return handset_parts.case_box(self.state == "open")

    def place(self, context: SourceContext) -> Frame:
        return _place(self, context.frequency_mhz, context.shell, context.phantom.shell_mm)

    def field_region(self, context: SourceContext) -> Box:
        return context.region_around(self.footprint(context))

    def build_model(self, context: SourceContext) -> Model:
        parts = parts_of(self, context.frequency_mhz)
        placed = self.place(context)
        # The engines feed along x at the origin, so the model's frame is at the feed, with x along the rod.
        at_feed = Frame(parts.feed, np.roll(np.eye(3), -parts.rod.axis, axis=0))

        def seen_from_feed(box: Box) -> Box:
            return Box.around(at_feed.to_source(box.corners()))

        jaws = handset_parts.holder_jaws() if self.clamp_permittivity > 1 else ()
        x, y, z = at_feed.to_source(np.array(parts.rod.centre)).tolist()
        return context.open_model(
            frame=Frame.of(placed.to_phantom(np.array(parts.feed)), at_feed.axes @ placed.axes),
            region=self.field_region(context),
            extent=at_feed.to_source(np.vstack([box.corners() for box in parts.envelope])),
            feed=Wire(GAP_MM, WIRE_RADIUS_MM, GAP_MM),
            metals=[seen_from_feed(box) for box in parts.metals],
            rods=[Rod(0, (x, y, z), parts.rod.length, parts.rod.radius)],
            blocks=[Block(seen_from_feed(jaw), self.clamp_permittivity) for jaw in jaws],
            air_mm=_AIR_SHARE * context.air_mm,
        )

    def matched_setup(self, context: SourceContext) -> None:
        return None

    def budget(self) -> SourceBudget:
        clamp = Tolerance(
            name="clamp",
            key="clamp_permittivity",
            row="device_holder",
            width="clamp_permittivity",
            distribution="up-to",
            min_step=0,
        )
        shifts = (_position_tolerance(name, "mm", "position_mm") for name in ("x", "y"))
        turns = (_position_tolerance(name, "deg", "position_deg") for name in ("pitch", "roll", "yaw"))
        separation = Tolerance(
            name="separation", key="separation_mm", row="device_positioning", width="separation_mm", min_step=1
        )
        return SourceBudget(
            tolerances=(clamp, *shifts, *turns, separation),
            moves_with_shell=(),
            device_holder=TYPICAL,
            device_positioning=TYPICAL,
            real_source=NotApplicable("a device's SAR is not compared with a target from a numerical model"),
            source_distance=NotApplicable("the standard's formula is for the spacing of a reference source"),
        )

    def gap_to_shell_mm(self, phantom: FlatPhantom) -> float:
        return self.separation_mm

    def keys_for_campaign(self, position: CampaignPosition, phantom: Phantom) -> dict[str, Any]:
        keys: dict[str, Any] = {"tuned_mhz": min(max(position.band_centre_mhz, _MIN_MHZ), _MAX_MHZ)}
        if position.state:
            keys["state"] = position.state
        prefix, _, suffix = position.name.partition("-")
        if position.at_head:
            return keys | {"position": suffix}
        keys |= {"turn_deg": float(suffix)} if prefix == "turned" else {"face": suffix}
        return keys | {"position": "body", "separation_mm": position.separation_mm}


def parts_of(handset: Handset, frequency_mhz: float) -> HandsetParts:
    """Return a handset's geometry in its own frame, in a scene at this frequency."""
    tuned_mhz = handset.tuned_mhz or frequency_mhz
    return handset_parts.build_parts(handset.model, handset.state == "open", tuned_mhz, handset.antenna_mm)


@lru_cache(maxsize=16)  # the search for the contact with a head is slow
def _place(handset: Handset, frequency_mhz: float, shell: Shell | None, shell_mm: float) -> Frame:
    envelope = parts_of(handset, frequency_mhz).envelope
    holder = Holder(envelope, shell, shell_mm)
    error = handset.holder
    position = handset.position or ("cheek" if shell and shell.has_ear else "body")
    origin = np.array([handset.offset_x_mm + error.x_mm, handset.offset_y_mm + error.y_mm, 0])
    if position == "body":
        axes = axes_at_body(handset.face, handset.turn_deg)
        origin -= envelope[0].corners().mean(axis=0) @ axes  # the case's centre goes under the offsets
    else:
        axes = holder.axes_at_ear(position)
    axes = axes @ turned_axes(1, -error.pitch_deg) @ turned_axes(0, error.roll_deg) @ turned_axes(2, error.yaw_deg)
    return holder.raise_to_shell(origin, axes, handset.separation_mm)


def _position_tolerance(name: str, unit: str, width: WidthKey) -> Tolerance:
    return Tolerance(
        name=name,
        key=f"holder.{name}_{unit}",
        row="device_positioning",
        width=width,
        distribution="normal",
        min_step=1,
        step_in_widths=1.5,
    )
