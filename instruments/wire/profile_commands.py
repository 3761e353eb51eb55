"""Give a command interpreter the identity, grammar, extra commands and reset state that a profile describes."""

from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import Any

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.command_tree import Command
from sartwin.instruments.wire.profile import ExtraCommand, Profile
from sartwin.instruments.wire.protocol import Identified, Interpreter, ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

_LARGEST_NUMBER = 10**30


def set_identity(idn: str, interpreter: Interpreter) -> None:
    """Set the reply to `*IDN?`, or raise `InputError` if the instrument has none."""
    if not isinstance(interpreter, Identified):
        raise InputError("this instrument has no identity to set")
    interpreter.identity = idn


def apply_profile(profile: Profile, interpreter: Interpreter) -> None:
    """Change an interpreter that has just been built, or raise `InputError` if the profile does not fit it."""
    if profile.idn:
        set_identity(profile.idn, interpreter)
    if not isinstance(interpreter, ScpiInstrument):
        if profile.options or profile.strict or profile.reset or profile.commands:
            raise InputError("this instrument does not speak SCPI, so its profile can only give its idn")
        return
    if profile.options:
        interpreter.options = ",".join(profile.options)
    interpreter.strict = profile.strict
    # They take precedence, so that a profile means the same when a later version has a command of that name.
    interpreter.commands.override([command for extra in profile.commands for command in _commands(extra, interpreter)])
    for line in profile.reset:
        try:
            _set_at_power_on(line, interpreter)
        except (ScpiError, InputError, InstrumentError) as error:
            raise InputError(f"the profile's reset command {line!r} is refused: {error}") from error
    restored = interpreter.defaults.keys() | interpreter.changed
    interpreter.defaults = {name: value for name, value in interpreter.settings.items() if name in restored}


def _commands(extra: ExtraCommand, instrument: ScpiInstrument) -> list[Command]:
    if extra.same_as is not None:
        return _aliases(extra.header, extra.same_as, instrument)
    if extra.reply is not None:
        return [Command.of(extra.header, lambda: extra.reply)]
    if extra.value is None:
        return [Command.of(extra.header, lambda *arguments: None, takes_blocks=True)]
    parse, value = _parser_and_value(extra)
    return instrument.declare_setting(f"profile {extra.header}", extra.header, parse, value)


def _aliases(header: str, target: str, instrument: ScpiInstrument) -> list[Command]:
    """Return a command and its query under another header, as far as the instrument has them."""
    aliases = []
    long_form = ":" + target.upper().replace("[", "").replace("]", "").strip(":?")
    for ending in ["?"] if header.endswith("?") else ["", "?"]:
        with suppress(ScpiError):
            command, _ = instrument.commands.find("", long_form + ending, True)
            aliases.append(command._replace(header=scpi.header_pattern(header.removesuffix("?") + ending)))
    if not aliases:
        raise InputError(f"the profile makes {header} the same as {target!r}, which this instrument does not have")
    return aliases


def _parser_and_value(extra: ExtraCommand) -> tuple[Callable[[str], Any], Any]:
    """Return what parses a stored setting's argument, and its reset value as its query gives it."""
    if extra.choices:
        return lambda text: scpi.choice(text, *extra.choices), scpi.choice(str(extra.value), *extra.choices)
    if isinstance(extra.value, str):
        return lambda text: scpi.quoted(scpi.string(text)), scpi.quoted(extra.value)
    if isinstance(extra.value, bool):
        return scpi.boolean, extra.value
    if isinstance(extra.value, int):
        return lambda text: scpi.integer(text, -_LARGEST_NUMBER, _LARGEST_NUMBER), extra.value
    units = scpi.DECIBELS | scpi.HERTZ | scpi.SECONDS | scpi.VOLTS
    return lambda text: scpi.number(text, -_LARGEST_NUMBER, _LARGEST_NUMBER, units), extra.value


def _set_at_power_on(line: str, instrument: ScpiInstrument) -> None:
    """Execute one command, which must be one that `*RST` can repeat: it changes a setting, and takes no time."""
    commands = list(scpi.parse(line))
    if len(commands) != 1:
        raise InputError("give one command in each item of the list")
    header, arguments = commands[0]
    command, _ = instrument.commands.find("", header, True)
    if header.endswith("?") or not arguments:
        raise InputError("it should be a setting with its value, such as 'POW -20 dBm'")
    if len(arguments) not in command.argument_counts:
        raise InputError("it has the wrong number of arguments")
    before = instrument.settings
    if isinstance(steps := command.handler(*arguments), Generator):
        with closing(steps):
            if next(steps, None) is not None:
                raise InputError("it takes time")
    if instrument.settings is before:
        raise InputError("it is not a setting that *RST restores")
