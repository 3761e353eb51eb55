"""SCPI commands of the network analyser, as scikit-rf's `FieldFox` driver sends them."""

from functools import partial
from typing import Any

import numpy as np

from sartwin.fdtd.base.constants import Phasors, Reals
from sartwin.fdtd.phantom.liquids import HIGHEST_MHZ, LOWEST_MHZ
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rigs.analyser import SweptAnalyser, sweep_time_s
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.data_format import DataFormat
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

_LOWEST_HZ = 1e6 * LOWEST_MHZ
_HIGHEST_HZ = 1e6 * HIGHEST_MHZ
_INITIAL_HALF_SPAN = 0.1  # as a fraction of the scenario's frequency
_MAX_POINTS = 1601
_MAX_TRACES = 4
_PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}  # with their places in the matrix
_WINDOWS = ("D1", "D2", "D3", "D12H", "D11_23", "D12_34")
_SWEEP_SETTINGS = ("start_hz", "stop_hz", "points", "bandwidth_hz")


def _parse_frequency(text: str, default_hz: float | None = None) -> float:
    return scpi.number(text, _LOWEST_HZ, _HIGHEST_HZ, scpi.HERTZ, default_hz)


class AnalyserCommands(ScpiInstrument):
    """The command interpreter of the network analyser. It starts with continuous sweeps about `frequency_mhz`."""

    def __init__(self, env: BenchEnvironment, analyser: SweptAnalyser, frequency_mhz: float) -> None:
        super().__init__(env, "network analyser")
        self._analyser = analyser
        self._matrices: Phasors | None = None  # of the latest sweep, while it is valid
        self.add(
            {
                "[SENSe:]FREQuency:STARt": self._set_start,
                "[SENSe:]FREQuency:STOP": self._set_stop,
                "[SENSe:]FREQuency:CENTer": self._set_centre,
                "[SENSe:]FREQuency:CENTer?": self._centre_hz,
                "[SENSe:]FREQuency:SPAN": self._set_span,
                "[SENSe:]FREQuency:SPAN?": self._span_hz,
                "[SENSe:]FREQuency:DATA?": lambda: self._frequencies_hz().tolist(),
                "[SENSe:]SWEep:TIME?": self._sweep_s,
                "INITiate[:IMMediate]": self._initiate,
                "ABORt": self.abort,
                "FORMat[:DATA]?": self._query_format,
                "CALCulate[:SELected]:DATA:SDATa?": self._read_trace,
            }
        )
        self._data_format = DataFormat(self)
        start_hz = max(round(1e6 * frequency_mhz * (1 - _INITIAL_HALF_SPAN)), _LOWEST_HZ)
        stop_hz = min(round(1e6 * frequency_mhz * (1 + _INITIAL_HALF_SPAN)), _HIGHEST_HZ)
        self.add_setting("start_hz", "[SENSe:]FREQuency:STARt", _parse_frequency, float(start_hz))
        self.add_setting("stop_hz", "[SENSe:]FREQuency:STOP", _parse_frequency, float(stop_hz))
        self.add_setting("points", "[SENSe:]SWEep:POINts", lambda text: scpi.integer(text, 2, _MAX_POINTS), 201)
        self.add_setting("least_s", "[SENSe:]SWEep:TIME", lambda text: scpi.number(text, 0, 100, scpi.SECONDS), 0.0)
        self.add_setting(
            "bandwidth_hz", "[SENSe:]BWIDth", lambda text: round(scpi.number(text, 10, 1e5, scpi.HERTZ)), 1000
        )
        self.add_setting("continuous", "INITiate:CONTinuous", scpi.boolean, True)
        self.add_setting("window", "DISPlay:WINDow:SPLit", lambda text: scpi.choice(text, *_WINDOWS), "D1")
        self.add_setting("traces", "CALCulate:PARameter:COUNt", lambda text: scpi.integer(text, 1, _MAX_TRACES), 1)
        self.settings["selected"] = self.defaults["selected"] = 1
        for trace, parameter in enumerate(_PARAMETERS, start=1):
            node = "CALCulate:PARameter" + ("" if trace == 1 else str(trace))
            self.add({f"{node}:SELect": partial(self._select, trace)})
            self.add_setting(
                f"trace {trace}", f"{node}:DEFine", lambda text: scpi.choice(text, *_PARAMETERS), parameter
            )

    def apply(self, settings: dict[str, Any]) -> None:
        if any(settings[name] != self.settings[name] for name in _SWEEP_SETTINGS):
            self.abort()
            self._matrices = None

    def _query_format(self) -> str:
        """Name the format as an analyser does, with a length of 0 for text."""
        name = str(self.settings["data_format"])
        return "ASC,0" if name == "ASC" else name

    def _centre_hz(self) -> float:
        return float(self.settings["start_hz"] + self.settings["stop_hz"]) / 2

    def _span_hz(self) -> float:
        return float(self.settings["stop_hz"] - self.settings["start_hz"])

    def _set_start(self, text: str) -> None:
        start_hz = _parse_frequency(text, self.defaults["start_hz"])
        self.change(start_hz=start_hz, stop_hz=max(start_hz, self.settings["stop_hz"]))

    def _set_stop(self, text: str) -> None:
        stop_hz = _parse_frequency(text, self.defaults["stop_hz"])
        self.change(start_hz=min(stop_hz, self.settings["start_hz"]), stop_hz=stop_hz)

    def _set_centre(self, text: str) -> None:
        default_hz = (self.defaults["start_hz"] + self.defaults["stop_hz"]) / 2
        self._set_range(_parse_frequency(text, default_hz), self._span_hz())

    def _set_span(self, text: str) -> None:
        default_hz = self.defaults["stop_hz"] - self.defaults["start_hz"]
        span_hz = scpi.number(text, 0, _HIGHEST_HZ - _LOWEST_HZ, scpi.HERTZ, default_hz)
        centre_hz = min(max(self._centre_hz(), _LOWEST_HZ + span_hz / 2), _HIGHEST_HZ - span_hz / 2)
        self._set_range(centre_hz, span_hz)

    def _set_range(self, centre_hz: float, span_hz: float) -> None:
        """Sweep about a centre, over as much of a span as the analyser's range leaves."""
        half_hz = min(span_hz / 2, centre_hz - _LOWEST_HZ, _HIGHEST_HZ - centre_hz)
        self.change(start_hz=centre_hz - half_hz, stop_hz=centre_hz + half_hz)

    def _select(self, trace: int) -> None:
        if trace > self.settings["traces"]:
            raise ScpiError(scpi.SETTINGS_CONFLICT, f"trace {trace} is not on; raise CALC:PAR:COUN")
        self.change(selected=trace)

    def _frequencies_hz(self) -> Reals:
        return np.linspace(float(self.settings["start_hz"]), self.settings["stop_hz"], int(self.settings["points"]))

    def _sweep_s(self) -> float:
        shortest_s = sweep_time_s(self.settings["points"], self.settings["bandwidth_hz"])
        return max(shortest_s, float(self.settings["least_s"]))

    def _initiate(self) -> None:
        if self.busy or self.settings["continuous"]:
            raise ScpiError(scpi.INIT_IGNORED)
        self._start_sweep()

    def _start_sweep(self) -> None:
        self._matrices = None
        self.begin(self._sweep())

    def _sweep(self) -> Process[None]:
        frequencies_mhz = self._frequencies_hz() / 1e6
        self._matrices = yield from self._analyser.sweep(
            frequencies_mhz, self.settings["bandwidth_hz"], self._sweep_s()
        )

    def _read_trace(self) -> Process[list[float] | str]:
        """Return the selected trace as pairs of real and imaginary parts. Continuous sweeps give the next one."""
        if self.settings["continuous"]:
            if not self.busy:
                self._start_sweep()
            yield from self.finish()
        if self._matrices is None:
            raise ScpiError(scpi.DATA_CORRUPT_OR_STALE, "no sweep has been completed with these settings")
        selected = min(self.settings["selected"], self.settings["traces"])
        row, column = _PARAMETERS[self.settings[f"trace {selected}"]]
        trace = self._matrices[:, row, column]
        return self._data_format.reply(np.column_stack([trace.real, trace.imag]).ravel().tolist())
