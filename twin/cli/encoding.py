"""Let the command work in a locale, or on a terminal, that has only ASCII or another small character set."""

import codecs
import io
import os
import sys

_SPELLINGS = {
    "Ω": "ohm", "±": "+/-", "µ": "u", "²": "^2", "³": "^3", "°": " deg", "ε": "eps", "σ": "sigma", "ρ": "rho",
    "δ": "delta", "Δ": "delta ", "λ": "lambda", "′": "'", "″": "''", "×": "x", "·": "*", "√": "sqrt ", "≤": "<=",
    "≥": ">=", "−": "-", "–": "-", "…": "...",
}  # fmt: skip
_SPELL_OUT = "sartwin-spell-out"


def restart_if_file_names_are_ascii() -> None:
    """Start the `sartwin` program again in Python's UTF-8 mode, if the locale cannot name a file such as `größe.csv`.

    Python fixes the encoding of file names when it starts. Another program that calls `main` is not restarted.
    """
    is_own_program = sys.orig_argv[1:] == sys.argv
    if sys.getfilesystemencoding() == "ascii" and is_own_program and os.environ.get("PYTHONUTF8") != "1":
        environment = {"PYTHONIOENCODING": "ascii", **os.environ, "PYTHONUTF8": "1"}
        os.execve(sys.executable, [sys.executable, *sys.argv], environment)


def spell_out_missing_characters() -> None:
    """Make standard output and error write a character that their encoding lacks in ASCII, as `ohm` for `Ω`."""
    codecs.register_error(_SPELL_OUT, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    spelt = "".join(_SPELLINGS.get(character, character) for character in error.object[error.start : error.end])
    return spelt.encode("ascii", "backslashreplace").decode(), error.end
