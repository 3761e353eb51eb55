"""The papers that a lab has on file: its probe's certificate, and today's measurement of the liquid."""

from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from sartwin.fdtd.files import replacing
from sartwin.fdtd.liquids import Liquid
from sartwin.fdtd.spec import InputError, Spec
from sartwin.instruments.certificate import Certificate
from sartwin.twin.text import read_text


class Papers(Spec):
    format: Literal[1]
    probe: Certificate
    liquid: Liquid


def write_certificate(path: Path, probe: Certificate, liquid: Liquid) -> None:
    with replacing(path) as scratch:
        scratch.write_text(Papers(format=1, probe=probe, liquid=liquid).model_dump_json(indent=2) + "\n")


def read_certificate(path: Path) -> Papers:
    try:
        return Papers.model_validate_json(read_text(path, limit_mb=1))
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"{path}: {'.'.join(map(str, problem['loc'])) or 'not a certificate'}: {problem['msg']}"
        ) from error
