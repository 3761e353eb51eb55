"""SCPI's `FORMat` subsystem, which chooses between readings as text and as a block of binary numbers."""

from collections.abc import Sequence

from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.blocks import real_block
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

_BITS = {"REAL,32": 32, "REAL,64": 64, "SRE": 32, "DRE": 64}


class DataFormat:
    """Adds `FORMat[:DATA]` and `FORMat:BORDer` to an instrument, and formats its readings by them."""

    def __init__(self, instrument: ScpiInstrument) -> None:
        self._instrument = instrument
        instrument.add({"FORMat[:DATA]": self._set_format})
        instrument.add_setting("data_format", "FORMat[:DATA]", _parse_format, "ASC")
        instrument.add_setting(
            "byte_order", "FORMat:BORDer", lambda text: scpi.choice(text, "NORMal", "SWAPped"), "NORM"
        )

    def reply(self, values: Sequence[float]) -> list[float] | str:
        """Return what a query's handler returns for these readings."""
        settings = self._instrument.settings
        if bits := _BITS.get(settings["data_format"]):
            return real_block(values, bits, swapped=settings["byte_order"] == "SWAP")
        return list(values)

    def _set_format(self, kind: str, length: str = "") -> None:
        self._instrument.change(data_format=_parse_format(kind, length))


def _parse_format(kind: str, length: str = "") -> str:
    kind = scpi.choice(kind, "ASCii", "REAL", "SREal", "DREal")
    if kind == "REAL":
        kind += f",{scpi.integer(length or '64', 32, 64)}"
        if kind not in _BITS:
            raise ScpiError(scpi.ILLEGAL_PARAMETER_VALUE, "a real number has 32 or 64 bits")
    elif length and kind == "ASC":
        scpi.integer(length, 0, 12)  # text has 12 digits, which is at least as many as were asked for
    elif length:
        raise ScpiError(scpi.PARAMETER_NOT_ALLOWED, length)
    return kind
