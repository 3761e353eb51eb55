"""A voltmeter's `TRACe` buffer, which collects readings across acquisitions and reports when it is full."""

from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.data_format import DataFormat
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError
from sartwin.instruments.wire.status import StatusRegister

_MAX_POINTS = 1024
_MEASUREMENT_SUMMARY = 1  # a bit of the status byte
_BUFFER_FULL = 512  # a bit of the measurement status register


class TraceBuffer:
    """Adds the `TRACe` and `STATus:MEASurement` commands to an instrument. `*RST` changes none of their settings."""

    def __init__(self, instrument: ScpiInstrument, data_format: DataFormat) -> None:
        self._format = data_format
        self._readings: list[float] = []
        self._points = _MAX_POINTS
        self._control = "NEV"
        self._register = instrument.status.registers[_MEASUREMENT_SUMMARY] = StatusRegister()
        instrument.add(
            {
                "TRACe:CLEar": self._clear,
                "TRACe:POINts": self._set_points,
                "TRACe:POINts?": lambda: self._points,
                "TRACe:FEED": lambda text: scpi.choice(text, "SENSe", "SENSe1"),
                "TRACe:FEED?": lambda: "SENS",
                "TRACe:FEED:CONTrol": self._set_control,
                "TRACe:FEED:CONTrol?": lambda: self._control,
                "TRACe:DATA?": self._read,
                **self._register.commands("STATus:MEASurement"),
            }
        )

    def store(self, readings: list[float]) -> None:
        """Keep readings if the buffer is being filled, which ends when it is full."""
        if self._control == "NEXT":
            self._readings += readings[: self._points - len(self._readings)]
            if len(self._readings) == self._points:
                self._control = "NEV"
                self._register.set_condition(_BUFFER_FULL, True)

    def _clear(self) -> None:
        self._readings = []
        self._register.set_condition(_BUFFER_FULL, False)

    def _set_points(self, text: str) -> None:
        self._points = scpi.integer(text, 2, _MAX_POINTS, _MAX_POINTS)
        self._clear()

    def _set_control(self, text: str) -> None:
        self._control = scpi.choice(text, "NEXT", "NEVer")
        if self._control == "NEXT":
            self._clear()

    def _read(self) -> list[float] | str:
        if not self._readings:
            raise ScpiError(scpi.DATA_CORRUPT_OR_STALE)
        return self._format.reply(self._readings)
