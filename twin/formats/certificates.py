"""Probe certificates on disk: format 2 in TOML, for any bands; and format 1, the JSON that a server hands out."""

import json
import textwrap
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field, NonNegativeFloat, PositiveFloat, ValidationError, ValidationInfo, field_validator

from sartwin.fdtd.base.atomic_write import atomic_write
from sartwin.fdtd.base.spec import InputError, Spec
from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.certificate import Certificate, PerSensor
from sartwin.instruments.sim.probe.sensors import ProbeSpec
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import explain, parse_toml

Budget = dict[str, NonNegativeFloat]  # standard uncertainties in per cent, by their source
_PREAMBLE = """\
A probe certificate from a simulated calibration. To scan with it, give a scenario `certificate = "{name}"`.
Budgets are standard uncertainties in per cent. A band's expanded_percent is that of Norm·ConvF, for 95 %.
[simulated_probe] tells the twin which probe this is, and no procedure sees it."""


class Band(Spec):
    frequency_mhz: PositiveFloat
    validity_mhz: PositiveFloat = 50.0  # either way (IEC 62209-2, 6.3.2.1)
    permittivity: PositiveFloat | None = None  # of the liquid that it was calibrated in; by default, the target
    conductivity_s_per_m: PositiveFloat | None = None
    conv_f: PositiveFloat | PerSensor
    expanded_percent: float | None = Field(default=None, ge=0, le=100)
    boundary_alpha: float = Field(default=0.0, gt=-1)
    boundary_depth_mm: PositiveFloat = 1.0
    route: str = ""
    budget: Budget = Field(default_factory=dict)


class ProbeCertificate(Spec):
    format: Literal[2] = 2
    serial: str = ""
    norm_uv_per_v2m2: PerSensor
    dcp_mv: PerSensor | None = None
    tip_diameter_mm: float = Field(default=2.5, ge=0.5, le=15)
    sensor_offset_mm: float = Field(default=1.0, ge=0.1, le=10)
    bands: Annotated[tuple[Band, ...], Field(strict=False, min_length=1, max_length=200)]
    norm_budget: Budget = Field(default_factory=dict)
    dcp_budget: Budget = Field(default_factory=dict)
    characterisation: dict[str, float] = Field(default_factory=dict)
    simulated_probe: ProbeSpec | None = None

    @field_validator("serial", mode="before")
    @classmethod
    def _a_number_will_do(cls, serial: Any) -> Any:
        return str(serial) if isinstance(serial, int) else serial

    @field_validator("norm_uv_per_v2m2", "dcp_mv")
    @classmethod
    def _is_in_its_unit(cls, values: tuple[float, ...] | None, field: ValidationInfo) -> tuple[float, ...] | None:
        least, most = (5, 2000) if field.field_name == "dcp_mv" else (1e-3, 1e3)
        if values and not least <= min(values) <= max(values) <= most:
            raise ValueError(f"should be {least:g} to {most:g}, in the unit that the key names")
        return values

    def band(self, frequency_mhz: float, liquid: Liquid) -> Band:
        """Return the band nearest to a frequency, and of several there, that of the nearest liquid."""
        return min(
            self.bands,
            key=lambda band: (
                max(abs(band.frequency_mhz - frequency_mhz) - band.validity_mhz, 0),
                abs(self.liquid_of(band).permittivity / liquid.permittivity - 1) > 0.1,
                abs(band.frequency_mhz - frequency_mhz),
            ),
        )

    def constants(self, band: Band) -> Certificate:
        """Return what a procedure needs in one band."""
        keys = {key: value for key, value in (dict(self) | dict(band)).items() if key in Certificate.model_fields}
        if isinstance(band.conv_f, tuple):  # one for each sensor, whose differences Norm can as well carry
            keys["conv_f"] = mean = sum(band.conv_f) / 3
            keys["norm_uv_per_v2m2"] = [n * c / mean for n, c in zip(self.norm_uv_per_v2m2, band.conv_f, strict=True)]
        return Certificate(**keys)

    @staticmethod
    def liquid_of(band: Band) -> Liquid:
        stated = band.model_dump(include=set(Liquid.model_fields), exclude_none=True)
        return Liquid.target(band.frequency_mhz).model_copy(update=stated)


class CertificateV1(Spec):
    """Format 1: one band's constants, and the lab's measurement of today's liquid."""

    format: Literal[1]
    probe: Certificate
    liquid: Liquid

    def upgraded(self) -> ProbeCertificate:
        keys: dict[str, Any] = dict(self.probe) | dict(self.liquid) | {"dcp_mv": self.probe.stated_dcp_mv}
        band = Band(**{key: keys.pop(key) for key in list(keys) if key in Band.model_fields})
        return ProbeCertificate(**keys, bands=(band,))


def write_certificate_v1(path: Path, probe: Certificate, liquid: Liquid) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(CertificateV1(format=1, probe=probe, liquid=liquid).model_dump_json(indent=2) + "\n")


def write_certificate(path: Path, certificate: ProbeCertificate) -> None:
    keys = certificate.model_dump(mode="json", exclude_none=True)
    with atomic_write(path) as scratch:
        preamble = textwrap.indent(_PREAMBLE.format(name=path.name), "# ")
        scratch.write_text(f"{preamble}\n{tomli_w.dumps(keys)}", encoding="utf-8")


def read_certificate(path: Path) -> tuple[ProbeCertificate, Liquid | None]:
    """Return a certificate of either format, and today's liquid if the file has that too."""
    text = read_text(path, limit_mb=1)
    with prefix_errors_with_path(path):
        try:
            keys: dict[str, Any] = json.loads(text) if text.lstrip().startswith("{") else parse_toml(text)
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error}") from error
        keys = keys["certificate"] if list(keys) == ["certificate"] and isinstance(keys["certificate"], dict) else keys
        if (version := keys.get("format", 2)) not in (1, 2):
            raise InputError(f"format: this sartwin reads certificate formats 1 and 2, not {version!r}")
        kind = CertificateV1 if version == 1 and "probe" in keys else ProbeCertificate
        try:
            read = kind.model_validate(keys)
        except ValidationError as error:
            raise InputError(explain(error, kind)) from error
    return (read.upgraded(), read.liquid) if isinstance(read, CertificateV1) else (read, None)
