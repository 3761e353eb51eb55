"""Profiles: data that gives a served instrument its identity, reset state, grammar and extra commands."""

import re
from typing import Annotated

from pydantic import AfterValidator


def _check_reply(text: str) -> str:
    if not re.fullmatch(r"[ -:<-~]{1,200}", text):
        raise ValueError("should be 1 to 200 printable ASCII characters without a semicolon")
    return text


Identity = Annotated[str, AfterValidator(_check_reply)]
