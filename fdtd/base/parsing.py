"""Limits on what a JSON or TOML document may hold, so that no later step runs out of stack or overflows."""

import json
from typing import Any

from sartwin.fdtd.base.spec import InputError

MAX_DEPTH = 16
_MAX_DIGITS = 300  # a float holds 308
_TOO_LARGE = 10**_MAX_DIGITS
TOO_DEEP = f"nested too deeply; the limit is {MAX_DEPTH} levels"
TOO_MANY_DIGITS = f"a number has more than {_MAX_DIGITS} digits"


def parse_json(text: str) -> Any:
    """Parse JSON, or raise `InputError` if it is not valid or is beyond the limits of `check_limits`."""
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"not valid JSON: {error}") from error
    except RecursionError as error:
        raise InputError(f"not valid JSON: {TOO_DEEP}") from error
    except ValueError as error:  # Python's own limit on the length of an integer
        raise InputError(TOO_MANY_DIGITS) from error
    check_limits(value)
    return value


def check_limits(value: object, depth: int = 0) -> None:
    """Raise `InputError` if tables and lists are nested too deeply, or hold an integer that no float can."""
    if isinstance(value, dict | list | tuple):
        if depth >= MAX_DEPTH:
            raise InputError(TOO_DEEP)
        for item in value.values() if isinstance(value, dict) else value:
            check_limits(item, depth + 1)
    elif isinstance(value, int) and abs(value) >= _TOO_LARGE:
        raise InputError(TOO_MANY_DIGITS)
