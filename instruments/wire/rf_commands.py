"""SCPI for the generator, the power meters and the base-station simulator."""

import math
from typing import Any

from sartwin.fdtd.sources.standard_tables import is_near
from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.environment import BenchEnvironment
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf.battery import BatteryTransmitter
from sartwin.instruments.sim.rf.chain import LEVELS_DBM, Meter, RfChain
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

_DB = {"DB": 1.0, "DBM": 1.0}


def _hertz(text: str) -> float:
    return scpi.number(text, 250e3, 20e9, scpi.HERTZ)


class GeneratorCommands(ScpiInstrument):
    def __init__(self, env: BenchEnvironment, chain: RfChain, frequency_mhz: float) -> None:
        super().__init__(env, "generator")
        self._chain, self._scene_mhz, signal = chain, frequency_mhz, chain.signal
        self._carrier = Signal() if signal.kind == "pulsed" else signal
        self.setting("hz", "[SOURce:]FREQuency[:CW][:FIXed]", _hertz, frequency_mhz * 1e6)
        self.setting(
            "dbm",
            "[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]",
            lambda t: scpi.number(t, *LEVELS_DBM, _DB),
            chain.level_dbm,
        )
        self.setting("on", "OUTPut[:STATe]", scpi.boolean, False)
        self.setting("modulated", "OUTPut:MODulation[:STATe]", scpi.boolean, True)
        self.setting("pulsed", "[SOURce:]PULM:STATe", scpi.boolean, signal.kind == "pulsed")
        self.setting(
            "rate", "[SOURce:]PULM:INTernal:FREQuency", lambda t: scpi.number(t, 0.01, 1e5, scpi.HERTZ), signal.rate_hz
        )
        self.setting(
            "percent",
            "[SOURce:]PULM:INTernal:DCYCle",
            lambda t: scpi.number(t, 0.1, 100, {"PCT": 1}),
            100 * signal.duty,
        )
        self.setting("source", "[SOURce:]PULM:SOURce", lambda t: scpi.choice(t, "INTernal"), "INT")
        self.setting("low_frequency", "[SOURce:]LFOutput:STATe", scpi.boolean, False)  # leads nowhere
        self.setting("am", "[SOURce:]AM:STATe", scpi.boolean, False)

    def apply(self, settings: dict[str, Any]) -> None:
        if settings["am"]:
            raise ScpiError(-241, "this generator has no amplitude modulator")
        pulses = Signal(kind="pulsed", duty=settings["percent"] / 100, rate_hz=settings["rate"])
        signal = (pulses if settings["pulsed"] else self._carrier) if settings["modulated"] else Signal()
        self._chain.set_signal(signal)
        self._chain.set_in_band(is_near(settings["hz"] / 1e6, self._scene_mhz))
        self._chain.set_level(settings["dbm"])
        self._chain.set_output(settings["on"])


class MeterCommands(ScpiInstrument):
    def __init__(self, env: BenchEnvironment, chain: RfChain, meter: Meter, frequency_mhz: float) -> None:
        super().__init__(env, f"{meter} power meter")
        self._chain, self._meter = chain, meter
        self._dbm: float | None = None
        self.setting("hz", "[SENSe:]FREQuency", _hertz, frequency_mhz * 1e6)
        self.setting("function", "[SENSe:]FUNCtion", lambda t: scpi.quoted(scpi.choice(t, "POWer:AVG")), '"POW:AVG"')
        self.setting("averaging", "[SENSe:]AVERage[:STATe]", scpi.boolean, True)
        self.setting("count", "[SENSe:]AVERage:COUNt", lambda t: round(scpi.number(t, 1, 65536)), 4)
        self.setting("auto_count", "[SENSe:]AVERage:COUNt:AUTO", scpi.boolean, True)
        self.setting("offset_db", "[SENSe:]CORRection:OFFSet", lambda t: scpi.number(t, -200, 200, _DB), 0.0)
        self.setting("offset_on", "[SENSe:]CORRection:OFFSet:STATe", scpi.boolean, False)
        self.setting("continuous", "INITiate:CONTinuous", scpi.boolean, False)
        self.setting("trigger", "TRIGger:SOURce", lambda t: scpi.choice(t, "IMMediate"), "IMM")
        self.setting("unit", "UNIT:POWer", lambda t: scpi.choice(t, "W", "DBM"), "W")
        self.add(
            {"INITiate[:IMMediate]": self._initiate, "FETCh[:SCALar][:POWer][:AVG]?": self._fetch, "READ?": self._read}
        )

    def _initiate(self) -> None:
        if self.busy:
            raise ScpiError(-213)
        self.begin(self._measure())

    def _measure(self) -> Process[None]:
        count = self._settings["count"] if not self._settings["auto_count"] else 4
        self._dbm = yield from self._chain.read_meter(self._meter, count if self._settings["averaging"] else 1)

    def _read(self) -> Process[float]:
        yield from self.finish()
        yield from self._measure()
        return self._result()

    def _fetch(self) -> Process[float]:
        yield from self.finish()
        if self._settings["continuous"]:
            yield from self._measure()
        return self._result()

    def _result(self) -> float:
        if self._dbm is None:
            raise ScpiError(-230)
        dbm = self._dbm + self._settings["offset_db"] * self._settings["offset_on"]
        return float(dbm if self._settings["unit"] == "DBM" else 10 ** (dbm / 10 - 3))


# Each band's first and last channel, and the uplink MHz of the first, with channels 200 kHz apart (3GPP TS 45.005).
_BANDS = {
    "GSM850": (128, 251, 824.2),
    "GSM900": (1, 124, 890.2),
    "DCS1800": (512, 885, 1710.2),
    "PCS1900": (512, 810, 1850.2),
}
_MODES = {
    "CW": Signal(),
    "GSM": Signal(kind="gsm"),
    "WCDMA": Signal(kind="noise-like", peak_to_average_db=2.91),
    "LTE": Signal(kind="noise-like", peak_to_average_db=5.67),
}


class BaseStationCommands(ScpiInstrument):
    """Sets the handset's band, channel, mode and mean power. The field is that of the scene's frequency throughout."""

    def __init__(self, env: BenchEnvironment, handset: BatteryTransmitter | None, frequency_mhz: float) -> None:
        super().__init__(env, "base station")
        self._handset, self._scene_mhz = handset, frequency_mhz
        self._modes = _MODES | {"OWN": handset.signal if handset else Signal()}
        band = min(_BANDS, key=lambda name: abs(_uplink_mhz(name, sum(_BANDS[name][:2]) // 2) - frequency_mhz))
        first, last, _ = _BANDS[band]
        channel = min(max(first + round((frequency_mhz - _uplink_mhz(band, first)) / 0.2), first), last)
        dbm = 30 + 10 * math.log10(handset.power_w) if handset else 0.0
        self.add(
            {
                "CALL:BAND": self._set_band,
                "CALL:FREQuency?": lambda: 1e6 * _uplink_mhz(self._settings["band"], self._settings["channel"]),
            }
        )
        self.setting("band", "CALL:BAND", lambda t: scpi.choice(t, *_BANDS), band)
        self.setting("channel", "CALL:CHANnel", lambda t: round(scpi.number(t, 0, 1023)), channel)
        self.setting(
            "mode",
            "CALL:MODE",
            lambda t: scpi.choice(t, *self._modes),
            next(m for m, s in self._modes.items() if s == self._modes["OWN"]),
        )
        self.setting("dbm", "CALL:POWer", lambda t: scpi.number(t, -60, max(36, dbm), _DB), dbm)
        self.setting("on", "CALL[:STATe]", scpi.boolean, False)

    def _set_band(self, text: str) -> None:
        band = scpi.choice(text, *_BANDS)
        self.change(band=band, channel=sum(_BANDS[band][:2]) // 2)

    def apply(self, settings: dict[str, Any]) -> None:
        band, (first, last, _) = settings["band"], _BANDS[settings["band"]]
        if not first <= settings["channel"] <= last:
            raise ScpiError(-222, f"{band} has channels {first} to {last}")
        if band != self._defaults["band"] and abs(_uplink_mhz(band, settings["channel"]) / self._scene_mhz - 1) > 0.1:
            raise ScpiError(-221, f"the field was solved at {self._scene_mhz:g} MHz, too far from {band}")
        if self._handset is not None:
            watts = 10 ** (settings["dbm"] / 10 - 3)
            self._handset.set_signal(self._modes[settings["mode"]])
            if not math.isclose(watts, self._handset.power_w):
                self._handset.set_power(watts)
            self._handset.set_output(settings["on"])
        elif settings["on"]:
            raise ScpiError(-241, "this scenario's source is fed by the generator")


def _uplink_mhz(band: str, channel: int) -> float:
    first, _, first_mhz = _BANDS[band]
    return first_mhz + 0.2 * (channel - first)
