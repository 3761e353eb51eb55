"""Profiles: data that gives a served instrument its identity, reset state, grammar and extra commands."""

import re
from importlib import resources
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from sartwin.fdtd.base.spec import InputError, Spec

FORMAT = 1
_MAX_ITEMS = 500
_NODE = r"[A-Z][A-Z0-9]*[a-z]*[0-9]*"
_HEADER = re.compile(rf"(\*[A-Z]+|(\[{_NODE}:\])*{_NODE}(:{_NODE}|\[:{_NODE}\]){{0,11}})\??")


def built_in_profiles() -> dict[str, str]:
    """Return the text of each profile that comes with sartwin, by its name."""
    files = sorted((resources.files(__package__) / "profiles").iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in files if file.name.endswith(".toml")}


def _check_reply(text: str) -> str:
    if not re.fullmatch(r"[ -:<-~]{1,200}", text):
        raise ValueError("should be 1 to 200 printable ASCII characters without a semicolon")
    return text


def _check_header(text: str) -> str:
    if len(text) > 100 or not _HEADER.fullmatch(text):
        raise ValueError(
            "should be a header as manuals write it, such as [SOURce:]ROSCillator:SOURce or SYSTem:LICense?"
        )
    return text


def _check_keyword(text: str) -> str:
    if not re.fullmatch(_NODE, text):
        raise ValueError("should be a keyword with its short form in capitals, such as INTernal")
    return text


def _as_tuple(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise ValueError("should be a list in square brackets")
    return tuple(value)


Identity = Annotated[str, AfterValidator(_check_reply)]
_List = BeforeValidator(_as_tuple)


class ExtraCommand(Spec):
    """A command that a profile adds, or that it puts in place of one of the instrument's own.

    It has exactly one of `same_as`, `reply` and `no_effect`.
    """

    header: Annotated[str, AfterValidator(_check_header)] = Field(
        description="The header as manuals write it, with short forms in capitals and optional nodes in brackets. With "
        "a question mark, it is only a query."
    )
    same_as: str | None = Field(
        default=None,
        description="The header of one of the instrument's own commands, for which this is another name. The query "
        "gets the name too.",
    )
    reply: Identity | None = Field(default=None, description="The fixed reply of a query.")
    no_effect: bool = Field(
        default=False,
        description="True declares that the command changes nothing in the lab. Without `value`, it takes any "
        "arguments, including blocks of data, and discards them.",
    )
    value: bool | int | float | str | None = Field(
        default=None,
        description="Makes a command with `no_effect` a setting that is stored and can be queried. This is its reset "
        "value, whose type is also that of the command's argument.",
    )
    choices: Annotated[tuple[Annotated[str, AfterValidator(_check_keyword)], ...], _List] = Field(
        default=(), description="The keywords that such a setting takes, of which `value` is one."
    )

    @field_validator("value", mode="before")
    @classmethod
    def _check_value(cls, value: Any) -> Any:
        if not isinstance(value, int | float | str | None) or (isinstance(value, float) and not abs(value) < 1e30):
            raise ValueError("should be a number, text, true or false")
        return value

    @model_validator(mode="after")
    def _check_meaning(self) -> Self:
        is_query = self.header.endswith("?")
        if (self.value is not None or self.choices) and not self.no_effect:
            raise ValueError(f"{self.header} would only be stored, so declare it with no_effect = true")
        if (self.same_as is not None) + (self.reply is not None) + self.no_effect != 1:
            raise ValueError(f"{self.header} needs exactly one of same_as, reply and no_effect = true")
        if self.reply is not None and not is_query:
            raise ValueError(f"{self.header} has a reply, so it must end with a question mark")
        if self.no_effect and is_query:
            raise ValueError(f"{self.header} is a query; give it a reply, or give a value and no question mark")
        if self.choices and self.value not in self.choices:
            raise ValueError(f"the value of {self.header} must be one of {', '.join(self.choices)}")
        return self


class Profile(Spec):
    """How an instrument differs from sartwin's own at its interface. What it measures or generates stays the same."""

    format: int = Field(description=f"The version of the profile format, which is {FORMAT}. It is required.")
    description: str = Field(default="", description="One line about the instrument.")
    instruments: Annotated[tuple[str, ...], _List] = Field(
        default=(), description="The names of the served instruments that it suits. Left empty, any may take it."
    )
    idn: Identity | None = Field(default=None, description="The reply to `*IDN?`. Left unset, it is sartwin's own.")
    options: Annotated[tuple[Identity, ...], _List] = Field(
        default=(), description="The options that `*OPT?` lists. Left empty, it replies 0."
    )
    strict: bool = Field(
        default=False,
        description="Whether the grammar is SCPI's and no more: a header after a semicolon is looked for only below "
        "the previous one, and a query takes no argument but `MIN`, `MAX` or `DEF`.",
    )
    reset: Annotated[tuple[str, ...], _List, Field(max_length=_MAX_ITEMS)] = Field(
        default=(), description="The commands that give the settings after power-on and `*RST`, one setting each."
    )
    commands: Annotated[tuple[ExtraCommand, ...], _List, Field(max_length=_MAX_ITEMS)] = Field(
        default=(), description="The extra commands, each as a `[[commands]]` table."
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("format") != FORMAT:
            stated = f"not {keys['format']!r}" if "format" in keys else f"so start the profile with format = {FORMAT}"
            raise ValueError(f"this sartwin reads profile format {FORMAT}, {stated}")
        return keys

    @field_validator("commands")
    @classmethod
    def _refuse_repeated_headers(cls, commands: tuple[ExtraCommand, ...]) -> tuple[ExtraCommand, ...]:
        headers = [command.header for command in commands]
        if repeated := [header for header in headers if headers.count(header) > 1]:
            raise InputError(f"commands: the profile has the header {repeated[0]} twice")
        return commands
