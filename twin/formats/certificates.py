"""Probe certificate files. Format 2 is TOML with any number of bands. Format 1 is the JSON that a server hands out."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field, NonNegativeFloat, PositiveFloat, ValidationError, ValidationInfo, field_validator

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.parsing import parse_json
from sartwin.fdtd.base.spec import InputError, Spec, suggestion
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate, PerSensor
from sartwin.instruments.api.characterisation import Characterisation
from sartwin.instruments.sim.probe.sensors import ProbeSpec
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import explain, parse_toml

Budget = dict[str, NonNegativeFloat]  # standard uncertainties in per cent, by their source

# The plausible range and the unit of each per-sensor constant. A value outside it was probably typed in another unit.
_PLAUSIBLE_RANGES = {"norm_uv_per_v2m2": (1e-3, 1e3, "µV/(V/m)²"), "dcp_mv": (5, 2000, "mV")}
_SAME_LIQUID_TOLERANCE = 0.1  # of permittivity, which tells a band for head liquid from one for body liquid

_PREAMBLE = """\
A probe certificate from a simulated calibration. To scan with it, give a scenario `certificate = "{name}"`.
Budgets are standard uncertainties in per cent. A band's expanded_percent is the 95 % uncertainty of Norm·ConvF.
[simulated_probe] tells the twin which probe this is. Measurement procedures never see that table."""


class CertificateBand(Spec):
    """A probe's calibration at one frequency and in one liquid.

    A run uses the band nearest to its frequency. It fails if that band is not valid at the frequency, or if the
    measured permittivity or conductivity is more than 10 % from the band's.
    """

    frequency_mhz: PositiveFloat = Field(description="The frequency of the calibration, in MHz.")
    validity_mhz: PositiveFloat = Field(
        default=50.0,
        description="How far above and below `frequency_mhz` the band is valid, in MHz. The default is from "
        "IEC 62209-2, 6.3.2.1.",
    )
    permittivity: PositiveFloat | None = Field(
        default=None,
        description="The relative permittivity of the liquid in which the probe was calibrated. Unset, it is the "
        "target for head liquid at the band's frequency (IEC 62209-2, Table 1).",
    )
    conductivity_s_per_m: PositiveFloat | None = Field(
        default=None,
        description="The conductivity of the liquid in which the probe was calibrated, in S/m. Unset, it is the target "
        "for head liquid at the band's frequency (IEC 62209-2, Table 1).",
    )
    conv_f: PositiveFloat | PerSensor = Field(
        description="ConvF, the conversion factor: the probe's sensitivity in the liquid over its sensitivity in air "
        "(IEC 62209-1, Annex B). Give one number, or a list of three with one for each sensor."
    )
    expanded_percent: float | None = Field(
        default=None,
        ge=0,
        le=100,
        description="The expanded uncertainty (95 %, k = 2) of the product Norm·ConvF, in per cent. Half of it is the "
        "budget's row for probe calibration, and the standard deviation of the true ConvF of a probe that is built to "
        "match the certificate. Unset, `probe.conv_f_error_percent` and `probe.norm_error_percent` apply instead.",
    )
    boundary_alpha: float = Field(
        default=0.0,
        gt=-1,
        description="The size α of the boundary effect. With its sensors at a distance z from the shell, the probe "
        "over-reads by the factor 1 + α·exp(−z/`boundary_depth_mm`). Zero means no correction.",
    )
    boundary_depth_mm: PositiveFloat = Field(
        default=1.0,
        description="The distance over which the boundary effect falls to 1/e, in mm. The default is assumed.",
    )
    route: str = Field(
        default="",
        description="The calibration route that gave `conv_f`. `sartwin calibrate` writes it, for information only.",
    )
    budget: Budget = Field(
        default_factory=dict,
        description="The standard uncertainties behind `expanded_percent`, in per cent, by source. `sartwin calibrate` "
        "writes them, for information only.",
    )


class ProbeCertificate(Spec):
    """A probe's calibration certificate, in place of the one that the simulated manufacturer issues.

    Type in a real probe's certificate, or use one from `sartwin calibrate`. For a typed certificate, the twin builds a
    probe to match: its true constants are these, scattered by the stated uncertainty, and its boundary effect is fitted
    to the band's. A certificate file is read into the scenario, so a saved run does not need the file. Calibrating a
    scenario that has a certificate adds a band to it.

    With the sensors at a distance z from the shell, their voltages V give
    SAR = σ/ρ · Σ (V + V²·crest/DCP) / (Norm·ConvF) / (1 + α·exp(−z/depth)).
    """

    format: Literal[2] = Field(default=2, description="The version of the certificate's file format.")
    serial: str = Field(default="", description="The probe's serial number, as text or as a whole number.")
    norm_uv_per_v2m2: PerSensor = Field(
        description="Norm, the sensitivity in air of each of the three sensors, in µV/(V/m)² (IEC 62209-1, Annex B). "
        "Each must be from 0.001 to 1000."
    )
    dcp_mv: PerSensor | None = Field(
        default=None,
        description="DCP, the diode compression point of each of the three sensors, in mV: the output at which the "
        "diode gives half of its square-law value (IEC 62209-1, Annex B). Each must be from 5 to 2000. Unset, readings "
        "are not corrected for compression.",
    )
    tip_diameter_mm: float = Field(
        default=2.5,
        ge=0.5,
        le=15,
        description="The outer diameter of the probe's tip, in mm. The default is the same as the simulated probe's.",
    )
    sensor_offset_mm: float = Field(
        default=1.0,
        ge=0.1,
        le=10,
        description="The distance from the probe's tip to the centre of its sensors, in mm. The default is the same as "
        "the simulated probe's.",
    )
    bands: Annotated[tuple[CertificateBand, ...], Field(strict=False, min_length=1, max_length=200)] = Field(
        description="The calibrations in liquid, one for each frequency and liquid."
    )
    norm_budget: Budget = Field(
        default_factory=dict,
        description="The standard uncertainties of Norm (sensitivity in air), in per cent, by source. "
        "`sartwin calibrate` writes them, for information only.",
    )
    dcp_budget: Budget = Field(
        default_factory=dict,
        description="The standard uncertainties of DCP (diode compression point), in per cent, by source. "
        "`sartwin calibrate` writes them, for information only.",
    )
    characterisation: dict[str, float] = Field(
        default_factory=dict,
        description="The probe's measured performance, with the [keys](file-formats.md#characterisation) that "
        "`sartwin calibrate` writes. A probe that is built to match the certificate has this performance, and the "
        "budget's formulas use these figures in place of a typical data sheet's. A scenario refuses an unknown key or "
        "an impossible value, and a figure beyond the rule set's limit fails the set-up.",
    )
    simulated_probe: ProbeSpec | None = Field(
        default=None,
        description="The simulated probe that `sartwin calibrate` calibrated, with the keys of `[probe]`. A scan then "
        "gets that same probe whatever its seed, so an edited ConvF is simply wrong. Measurement procedures never see "
        "this table. Leave it unset in a real probe's certificate.",
    )

    @field_validator("serial", mode="before")
    @classmethod
    def _coerce_serial(cls, serial: Any) -> Any:
        return str(serial) if isinstance(serial, int) else serial

    @field_validator("norm_uv_per_v2m2", "dcp_mv")
    @classmethod
    def _check_plausible(cls, values: tuple[float, ...] | None, field: ValidationInfo) -> tuple[float, ...] | None:
        lowest, highest, unit = _PLAUSIBLE_RANGES[str(field.field_name)]
        if values and not lowest <= min(values) <= max(values) <= highest:
            raise ValueError(f"should be {lowest:g} to {highest:g} {unit} for each sensor")
        return values

    def band(self, frequency_mhz: float, liquid: Liquid) -> CertificateBand:
        """Return the band to use for a measurement.

        Args:
            frequency_mhz: The measurement's frequency, in MHz.
            liquid: The measurement's liquid.

        Returns:
            The band that is valid at the frequency, or else the one that comes nearest. Among valid bands, those for
            a similar liquid come first, and then the nearest in frequency.
        """

        def rank(band: CertificateBand) -> tuple[float, bool, float]:
            offset_mhz = abs(band.frequency_mhz - frequency_mhz)
            other_liquid = abs(self.liquid_of(band).permittivity / liquid.permittivity - 1) > _SAME_LIQUID_TOLERANCE
            return max(offset_mhz - band.validity_mhz, 0), other_liquid, offset_mhz

        return min(self.bands, key=rank)

    def constants(self, band: CertificateBand) -> Certificate:
        """Return the constants that a measurement procedure needs in one band.

        Args:
            band: One of `bands`.

        Returns:
            The constants. If the band has a ConvF for each sensor, the result has their mean, and each sensor's Norm
            is scaled so that its product Norm·ConvF is unchanged.
        """
        keys = {key: value for key, value in (dict(self) | dict(band)).items() if key in Certificate.model_fields}
        if isinstance(band.conv_f, tuple):
            mean = sum(band.conv_f) / 3
            sensors = zip(self.norm_uv_per_v2m2, band.conv_f, strict=True)
            keys["conv_f"] = mean
            keys["norm_uv_per_v2m2"] = [norm * conv_f / mean for norm, conv_f in sensors]
        return Certificate(**keys)

    @staticmethod
    def liquid_of(band: CertificateBand) -> Liquid:
        """Return the liquid in which a band was calibrated.

        Args:
            band: One of `bands`.

        Returns:
            The band's permittivity and conductivity, with the head liquid's target for whichever is unset.
        """
        stated = band.model_dump(include=set(Liquid.model_fields), exclude_none=True)
        return Liquid.target(band.frequency_mhz).model_copy(update=stated)


def read_characterisation(table: Mapping[str, float]) -> Characterisation:
    """Return a certificate's `characterisation`. Raise `InputError` for an unknown key or an impossible value."""
    known = [field.alias or name for name, field in Characterisation.model_fields.items()]
    for key in table:
        if key not in known:
            raise InputError(f"certificate.characterisation.{key}: unknown key{suggestion(key, known)}")
    try:
        return Characterisation.model_validate(table)
    except ValidationError as error:
        raise InputError(f"certificate.characterisation.{explain(error, Characterisation)}") from error


class CertificateV1(Spec):
    """Format 1: the `certificate.json` that `sartwin serve` hands to control software."""

    format: Literal[1] = Field(description="The version of the certificate's file format.")
    probe: Certificate = Field(description="The probe's constants at the served scenario's frequency.")
    liquid: Liquid = Field(description="The liquid in the phantom, as the lab measured it.")


def single_band_certificate(constants: Certificate, liquid: Liquid) -> ProbeCertificate:
    """Return the format 2 certificate of a probe that was calibrated at one frequency and in one liquid."""
    band = CertificateBand(
        frequency_mhz=constants.frequency_mhz,
        permittivity=liquid.permittivity,
        conductivity_s_per_m=liquid.conductivity_s_per_m,
        conv_f=constants.conv_f,
        boundary_alpha=constants.boundary_alpha,
        boundary_depth_mm=constants.boundary_depth_mm,
    )
    return ProbeCertificate(
        norm_uv_per_v2m2=constants.norm_uv_per_v2m2,
        dcp_mv=constants.stated_dcp_mv,
        tip_diameter_mm=constants.tip_diameter_mm,
        sensor_offset_mm=constants.sensor_offset_mm,
        bands=(band,),
    )


def write_certificate_v1(path: Path, probe: Certificate, liquid: Liquid) -> None:
    """Write one band's constants and the measured liquid as a format 1 JSON file."""
    with atomic_write(path) as scratch:
        scratch.write_text(CertificateV1(format=1, probe=probe, liquid=liquid).model_dump_json(indent=2) + "\n")


def write_certificate(path: Path, certificate: ProbeCertificate) -> None:
    """Write a certificate as a format 2 TOML file."""
    keys = certificate.model_dump(mode="json", exclude_none=True)
    with atomic_write(path) as scratch:
        preamble = textwrap.indent(_PREAMBLE.format(name=path.name), "# ")
        scratch.write_text(f"{preamble}\n{tomli_w.dumps(keys)}", encoding="utf-8")


def read_certificate(path: Path) -> tuple[ProbeCertificate, Liquid | None]:
    """Read a certificate of either format. Also return the measured liquid, which only format 1 holds."""
    text = read_text(path, limit_mb=1)
    with prefix_errors_with_path(path):
        keys: dict[str, Any] = parse_json(text) if text.lstrip().startswith("{") else parse_toml(text)
        if list(keys) == ["certificate"] and isinstance(keys["certificate"], dict):  # a table copied from a scenario
            keys = keys["certificate"]
        if (version := keys.get("format", 2)) not in (1, 2):
            raise InputError(f"format: this sartwin reads certificate formats 1 and 2, not {version!r}")
        model = CertificateV1 if version == 1 and "probe" in keys else ProbeCertificate
        try:
            certificate = model.model_validate(keys)
            if isinstance(certificate, CertificateV1):
                model = ProbeCertificate  # whose limits are checked next
                return single_band_certificate(certificate.probe, certificate.liquid), certificate.liquid
        except ValidationError as error:
            raise InputError(explain(error, model)) from error
    return certificate, None
