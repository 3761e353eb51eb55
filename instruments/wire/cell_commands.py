"""What the base station's GSM and LTE cells share: their order of states, and the limits of the handset."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from sartwin.instruments.api.signals import Signal
from sartwin.instruments.sim.core.events import Process
from sartwin.instruments.sim.rf import cellular
from sartwin.instruments.sim.rf.call import Call, CallSpec, CallState, Uplink
from sartwin.instruments.sim.rf.cellular import Band, GsmBand
from sartwin.instruments.wire import scpi
from sartwin.instruments.wire.protocol import ScpiInstrument
from sartwin.instruments.wire.scpi import ScpiError

Settings = Mapping[str, Any]

MAX_FREQUENCY_OFFSET = 0.1  # of a band that the handset has from the scenario's frequency, as a fraction
MAX_CHANNEL = 262_143


@dataclass(frozen=True)
class HandsetLimits:
    """What the handset can give, which follows from the scenario's frequency, signal and mean power in W."""

    frequency_mhz: float
    signal: Signal
    power_w: float

    def has_band(self, band: Band) -> bool:
        return cellular.offset_from(band, self.frequency_mhz) <= MAX_FREQUENCY_OFFSET

    def full_power_dbm(self, signal: Signal, class_dbm: float) -> float:
        """Return the highest power in a burst. With another kind of signal, the power class limits it too."""
        own_dbm = 30 + 10 * math.log10(self.power_w / self.signal.on_fraction)
        return own_dbm if signal.kind == self.signal.kind else min(own_dbm, class_dbm)

    def gsm_burst_dbm(self, band: GsmBand, ordered_dbm: float) -> float:
        """Return the power in a GSM burst. An order at or above the power class gives the handset's full power."""
        full_dbm = self.full_power_dbm(Signal(kind="gsm"), band.class_dbm)
        return full_dbm if ordered_dbm >= band.class_dbm else min(ordered_dbm, full_dbm)


def check_channel(name: str, band: Band, channel: int) -> None:
    """Raise `ScpiError` unless a band has a channel."""
    if channel not in band.channels:
        raise ScpiError(scpi.DATA_OUT_OF_RANGE, f"{name} has channels {band.channels[0]} to {band.channels[-1]}")


def check_level(name: str, band: GsmBand, level: int) -> None:
    """Raise `ScpiError` if a band does not define a power control level."""
    if level in band.reserved_levels:
        raise ScpiError(scpi.DATA_OUT_OF_RANGE, f"{name} has no power control level {level}")


def parse_level(text: str) -> int:
    """Parse a GSM power control level."""
    return scpi.integer(text, 0, 31)


def parse_channel(text: str) -> int:
    """Parse a GSM or LTE channel number."""
    return scpi.integer(text, 0, MAX_CHANNEL)


def decibels(low: float, high: float) -> Callable[[str], float]:
    """Return a parser of a level or an attenuation from `low` to `high`, in dB or dBm."""
    return lambda text: scpi.number(text, low, high, scpi.DECIBELS)


class Domain(NamedTuple):
    """The circuit-switched or packet-switched domain of a cell: its header's node, and the names of its states."""

    node: str
    registered: str
    connecting: str
    connected: str


class Cell(ABC):
    """One cell: switched on, then found by the handset, and only then able to connect a call.

    Its settings are those of the base station whose keys start with `name`, so `*RST` restores them. The base station
    passes each change to `uplink` and `apply`.
    """

    name: ClassVar[str]
    bands: ClassVar[Mapping[str, Band]]
    _domains: ClassVar[tuple[Domain, ...]]

    def __init__(self, station: ScpiInstrument, call: Call | None, spec: CallSpec, limits: HandsetLimits) -> None:
        self._station = station
        self._call = call
        self._spec = spec
        self._limits = limits
        self._on_at_s = math.inf  # when the cell's signal is there
        self._found_at_s = math.inf  # when the handset has registered
        band_name = min(self.bands, key=lambda name: cellular.offset_from(self.bands[name], limits.frequency_mhz))
        initial = {"on": False, "domain": self._domains[0].node} | self._band_settings(band_name)
        for key, value in initial.items():
            self._add_state(key, value)
        state_header = f"SOURce:{self.name}:SIGNaling:CELL:STATe"
        station.add({state_header: self._switch, f"{state_header}?": self._main_state})
        station.add({f"{state_header}:ALL?": self._all_states})
        for domain in self._domains:
            self._add_domain(domain)
        self._add_commands()

    @abstractmethod
    def _add_commands(self) -> None:
        """Add the commands of this technology's own settings."""

    @abstractmethod
    def _uplink(self, own: Settings) -> Uplink:
        """Return what the cell's settings order the handset to transmit, or raise `ScpiError` if one is not valid."""

    def _obstacle(self, own: Settings) -> str | None:
        """Return why the handset cannot use the cell with these settings, or None if it can."""
        return None if self._limits.has_band(self.bands[own["band"]]) else f"the handset has no band {own['band']}"

    def _band_settings(self, band_name: str) -> dict[str, Any]:
        """Return the settings that choosing a band changes."""
        return {"band": band_name, "channel": self.bands[band_name].middle_channel}

    def is_on(self, settings: Settings) -> bool:
        return bool(self._own(settings)["on"])

    def uplink(self, settings: Settings) -> Uplink:
        """Return what the base station's new settings order in this cell, or raise `ScpiError` to refuse them."""
        own = self._own(settings)
        check_channel(own["band"], self.bands[own["band"]], own["channel"])
        if own["on"] and self._is_in_call and (obstacle := self._obstacle(own)):
            raise ScpiError(scpi.SETTINGS_CONFLICT, obstacle)
        return self._uplink(own)

    def apply(self, settings: Settings) -> None:
        """Start the cell, or the handset's search for it, where the base station's new settings call for that."""
        old, new = self._settings, self._own(settings)
        now_s = self._station.env.now
        if not new["on"]:
            self._on_at_s = math.inf
        elif not old["on"]:
            self._on_at_s = now_s + self._spec.cell_start_s
        if not new["on"] or self._obstacle(new):
            self._found_at_s = math.inf
        elif self._found_at_s == math.inf or (new["band"] != old["band"] and not self._is_in_call):
            self._found_at_s = max(now_s, self._on_at_s) + self._spec.registration_s

    @property
    def _settings(self) -> Settings:
        return self._own(self._station.settings)

    def _own(self, settings: Settings) -> Settings:
        prefix = f"{self.name}."
        return {key.removeprefix(prefix): value for key, value in settings.items() if key.startswith(prefix)}

    def _change(self, **values: Any) -> None:
        self._station.change(**{f"{self.name}.{key}": value for key, value in values.items()})

    def _add_state(self, key: str, default: Any) -> None:
        self._station.settings[f"{self.name}.{key}"] = self._station.defaults[f"{self.name}.{key}"] = default

    def _configure(self, header: str, command: Callable[..., None], query: Callable[[], Any]) -> None:
        header = f"CONFigure:{self.name}:SIGNaling:{header}"
        self._station.add({header: command, f"{header}?": query})

    def _add_setting(self, key: str, header: str, parse: Callable[[str], Any], default: Any) -> None:
        self._station.add_setting(f"{self.name}.{key}", f"CONFigure:{self.name}:SIGNaling:{header}", parse, default)

    def _add_band(self, header: str) -> None:
        def set_band(text: str) -> None:
            if (band_name := scpi.choice(text, *self.bands)) != self._settings["band"]:
                self._change(**self._band_settings(band_name))

        self._configure(header, set_band, lambda: self._settings["band"])

    def _add_domain(self, domain: Domain) -> None:
        path = f"{self.name}:SIGNaling:{domain.node}"
        self._station.add(
            {
                f"CALL:{path}:ACTion": lambda text: self._act(domain, text),
                f"FETCh:{path}:STATe?": lambda: self._state(domain),
            }
        )

    def _switch(self, text: str) -> None:
        was_on = self._settings["on"]
        self._change(on=scpi.boolean(text))
        if self._settings["on"] and not was_on:
            self._station.begin(self._start())

    def _start(self) -> Process[None]:
        yield self._station.env.timeout(self._spec.cell_start_s)

    def _main_state(self) -> str:
        if not self._settings["on"]:
            return "OFF"
        return "ON" if self._station.env.now >= self._on_at_s else "PEND"

    def _all_states(self) -> str:
        return {"OFF": "OFF,ADJ", "PEND": "ON,PEND", "ON": "ON,ADJ"}[self._main_state()]

    @property
    def _is_in_call(self) -> bool:
        return bool(self._settings["on"] and self._call and self._call.in_progress)

    def _state(self, domain: Domain) -> str:
        call = self._call
        if self._main_state() != "ON":
            return "OFF"
        if call is None or call.handset.is_flat or self._station.env.now < self._found_at_s:
            return "ON"
        if call.in_progress and self._settings["domain"] == domain.node:
            return domain.connected if call.state is CallState.CONNECTED else domain.connecting
        return domain.registered

    def _act(self, domain: Domain, text: str) -> None:
        state = self._state(domain)
        is_own_call = state in (domain.connecting, domain.connected)
        if scpi.choice(text, "CONNect", "DISConnect") == "DISC":
            if self._call and is_own_call:
                self._call.hang_up()
        elif self._call is None:
            raise ScpiError(scpi.HARDWARE_MISSING, "this scenario's source is fed by the generator")
        elif not is_own_call:
            self._connect(self._call, domain, state)

    def _connect(self, call: Call, domain: Domain, state: str) -> None:
        if state != domain.registered:
            reason = self._obstacle(self._settings) or f"the state is {state}, and a call needs {domain.registered}"
            raise ScpiError(scpi.SETTINGS_CONFLICT, reason)
        if call.in_progress:
            raise ScpiError(scpi.SETTINGS_CONFLICT, "the handset is in another call")
        self._change(domain=domain.node)
        self._check_call(self._settings)
        call.dial()
        self._station.begin(call.wait_for_answer())

    def _check_call(self, own: Settings) -> None:  # noqa: B027
        """Raise `ScpiError` if the settings allow the handset to register, but not to make the chosen kind of call."""
