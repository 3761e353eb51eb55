"""A limit in a rule file: a number, a formula, or one of those for each range of frequency."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo
from simpleeval import InvalidExpression, SimpleEval

from sartwin.fdtd.base.constants import LIGHT_MM_PER_US
from sartwin.fdtd.phantom.liquids import Liquid

_FUNCTIONS = {"min": min, "max": max, "ln": math.log, "sqrt": math.sqrt}
_MAX_FORMULA_LENGTH = 200
_RANGE_FORMS = ({"up_to_ghz", "value"}, {"below_ghz", "value"})


def formula_variables(frequency_mhz: float) -> dict[str, float]:
    """Return the names that a formula may use. The lengths are in mm, in the standard's target liquid."""
    liquid = Liquid.target(frequency_mhz)
    air_wavelength_mm = LIGHT_MM_PER_US / frequency_mhz
    return {
        "f": frequency_mhz / 1e3,
        "penetration_depth": liquid.penetration_depth_mm(frequency_mhz),
        "wavelength": air_wavelength_mm / math.sqrt(liquid.permittivity),
        "air_wavelength": air_wavelength_mm,
    }


def _evaluate(limit: Any, info: ValidationInfo) -> Any:
    """Return a limit's number at the frequency whose `formula_variables` are the context of the validation."""
    variables = info.context or {}
    if isinstance(limit, list):
        limit = _value_in_range(limit, variables["f"])
    if not isinstance(limit, str):
        return limit
    if len(limit) > _MAX_FORMULA_LENGTH:
        raise ValueError(f"a formula may have at most {_MAX_FORMULA_LENGTH} characters")
    try:
        return float(SimpleEval(functions=_FUNCTIONS, names=variables).eval(limit))
    except (InvalidExpression, ArithmeticError, SyntaxError, TypeError, ValueError) as error:
        known = ", ".join([*variables, *_FUNCTIONS])
        raise ValueError(f"should be a formula in {known} that has a value at {variables['f']:g} GHz") from error


def _value_in_range(ranges: list[Any], frequency_ghz: float) -> Any:
    """Return the value of the first range that holds a frequency. The last range has no upper end."""
    *bounded, last = ranges or [None]
    if not (
        all(isinstance(entry, dict) and set(entry) in _RANGE_FORMS for entry in bounded)
        and isinstance(last, dict)
        and set(last) == {"value"}
    ):
        raise ValueError("should be ranges of the form [{ up_to_ghz = 3, value = 20 }, { value = 10 }]")
    ends = [entry.get("up_to_ghz", entry.get("below_ghz")) for entry in bounded]
    if not all(isinstance(end, int | float) and 0 < end <= 10 for end in ends) or ends != sorted(ends):
        raise ValueError("should have ranges whose ends rise, in GHz")
    for entry, end in zip(bounded, ends, strict=True):
        if frequency_ghz < end or (frequency_ghz == end and "up_to_ghz" in entry):
            return entry["value"]
    return last["value"]


Limit = Annotated[float, BeforeValidator(_evaluate)]
