"""A user's own rule set: reading its file, and checking its tables before a measurement needs them."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sartwin.fdtd.base.spec import InputError
from sartwin.twin.formats.tables import prefix_errors_with_path
from sartwin.twin.formats.text import read_text
from sartwin.twin.formats.toml import explain, parse_toml
from sartwin.twin.measurement.rules.rule_sets import RuleChoice, resolve_rules
from sartwin.twin.measurement.rules.tables import Rules

# A campaign visits many frequencies, so a mistake in any range of a limit should show when the file is read.
_SAMPLE_FREQUENCIES_MHZ = (300.0, 900.0, 1900.0, 2450.0, 3500.0, 4500.0, 5800.0)


def read_rule_file(path: Path) -> dict[str, Any]:
    """Return the checked tables of a rule file. Verdicts cite the file's name, unless it has a `name` of its own."""
    text = read_text(path, limit_mb=1)
    with prefix_errors_with_path(path):
        tables = {"name": path.name} | parse_toml(text)
        check_rules(tables, prefix="")
    return tables


def check_rules(choice: RuleChoice, *frequencies_mhz: float, prefix: str = "rules.") -> None:
    """Raise `InputError` unless a rule set has all its limits, at these frequencies and across the usual range."""
    if not isinstance(choice, dict):
        resolve_rules(choice, _SAMPLE_FREQUENCIES_MHZ[0], at_head=False)
        return
    try:
        for frequency_mhz in (*frequencies_mhz, *_SAMPLE_FREQUENCIES_MHZ):
            for at_head in (False, True):
                resolve_rules(choice, frequency_mhz, at_head=at_head)
    except ValidationError as error:
        message = prefix + explain(error, Rules)
        if ": required" in message:
            message += '; to take the rest from a built-in rule set, add a key such as based_on = "iec-62209-2"'
        raise InputError(message) from error
