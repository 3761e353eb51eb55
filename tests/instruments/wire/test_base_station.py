import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd.base.spec import InputError
from sartwin.instruments.api.interfaces import InstrumentError
from sartwin.instruments.sim.rf import cellular
from sartwin.twin import load_scenario

GSM = "CONF:GSM:SIGN1:"
LTE = "CONF:LTE:SIGN1:"
NO_ERROR = '0,"No error"'


class Station:
    """The base station of a lab whose handset gives at most 2 W (33.01 dBm) of CW at 1900 MHz."""

    def __init__(self, client):
        self.client = client
        self.lab = client.served.lab

    def __call__(self, line):
        return self.client("base_station", line)

    def set(self, *lines):
        for line in lines:
            self(line)
            assert self("SYST:ERR?") == NO_ERROR, line

    def error(self, line):
        self(line)
        return int(self("SYST:ERR?").split(",")[0])

    def wait(self, seconds):
        self.client("control", f"TIME:WAIT? {seconds}")

    def states(self, query, last):
        """Poll until the reply is `last`, and return the different replies in their order."""
        seen = []
        for _ in range(1000):
            if (state := self(query)) not in seen:
                seen.append(state)
            if state == last:
                break
        return seen

    def call(self, technology, domain, *settings):
        self.set(*settings, f"SOUR:{technology}:SIGN:CELL:STAT ON")
        self.wait(4)
        self.set(f"CALL:{technology}:SIGN:{domain}:ACT CONN;*WAI")

    @property
    def burst_dbm(self):
        handset = self.lab.handset
        assert handset.is_transmitting
        return 30 + 10 * math.log10(handset.power_w / handset.signal.on_fraction)


@pytest.fixture
def new_station(new_lab):
    return lambda **keys: Station(new_lab(name="battery-drift", **{"source.power_w": 2.0} | keys))


@pytest.fixture
def station(new_station):
    return new_station()


def test_probe_sees_no_field_until_the_call_is_connected(station):
    station("CALL ON")
    at_once = float(station.client("readout", "READ?"))
    assert station("CALL?;:CALL:PROG?") == "0;CONNECTING"
    assert station("*OPC?;:CALL?;:CALL:PROG?") == "1;1;CONNECTED"
    assert station.lab.env.now == pytest.approx(3.0)
    assert float(station.client("readout", "READ?")) > 20 * abs(at_once)


def test_polling_the_state_sees_the_call_connect_after_the_scenarios_time(new_station):
    station = new_station(**{"call.setup_s": 7.0})
    station("CALL ON")
    assert station.states("CALL?", "1") == ["0", "1"]
    assert station.lab.env.now == pytest.approx(7.0)


@pytest.mark.parametrize("line", ["CALL OFF", "*RST"])
def test_ending_a_call_cancels_its_set_up(station, line):
    station.set("CALL ON", line)
    assert (station("*OPC?"), station.lab.env.now) == ("1", 0)
    station.wait(10)
    assert not station.lab.handset.output


def test_format_1_connects_at_once_and_keeps_its_field(new_station):
    station = new_station(format=1)
    assert station("CALL:CHAN 512;:CALL ON;:CALL?") == "1"
    assert (station.lab.handset.output, station.lab.handset.frequency_mhz, station.lab.env.now) == (True, 1900, 0)


@pytest.mark.parametrize(("name", "keys"), [("battery-drift", {"format": 1}), ("system-check-2450", {})])
def test_set_up_time_is_refused_where_it_cannot_act(name, keys):
    with pytest.raises(InputError, match="call: applies only where"):
        load_scenario(name, {"call.setup_s": 1.0} | keys)


def test_battery_that_runs_out_drops_the_call_and_answers_no_other(new_station):
    station = new_station(**{"battery.capacity_mah": 10.0})
    station.set("CALL ON;*WAI")
    station.wait(60)
    assert station("CALL?;:CALL:PROG?") == "0;DROPPED"
    station.set("CALL:POW 0")
    assert station.error("CALL ON;*WAI") == -200
    assert station.lab.supply.burst_watts(station.lab.env.now) == 0
    with pytest.raises(InstrumentError, match="battery is flat"):
        station.lab.bench.transmitter.set_output(True)


def test_flat_battery_takes_the_handset_out_of_its_cell(station):
    station.call("LTE", "PSW")
    station.client("control", 'FAUL "flat-battery"')
    assert station("FETC:LTE:SIGN:PSW:STAT?") == "ON"


@pytest.mark.parametrize(
    ("band", "channel", "mhz"),
    [("PCS1900", 661, 1880.0), ("DCS1800", 885, 1784.8), ("LTE2", 18900, 1880.0), ("LTE66", 132322, 1745.0)],
)
def test_band_and_channel_tune_the_handset_until_a_reset(station, band, channel, mhz):
    station.set(f"CALL:BAND {band};CHAN {channel}", "CALL ON;*WAI")
    assert (float(station("CALL:FREQ?")) / 1e6, station.lab.handset.frequency_mhz) == pytest.approx((mhz, mhz))
    station.set("*RST", "CALL ON;*WAI")
    assert station.lab.handset.frequency_mhz == 1900


def test_extended_gsm_900_wraps_its_channel_numbers():
    uplinks = [cellular.EXTENDED_GSM900.uplink_mhz(channel) for channel in (975, 1023, 0, 124)]
    assert uplinks == pytest.approx([880.2, 889.8, 890.0, 914.8])


@given(st.sampled_from([*cellular.GSM_BANDS.values(), *cellular.LTE_BANDS.values()]), st.data())
def test_each_channel_is_the_nearest_to_its_own_frequency(band, data):
    channel = data.draw(st.sampled_from(band.channels))
    assert cellular.nearest_channel(band, band.uplink_mhz(channel)) == channel


def test_power_control_levels_are_those_of_ts_45_005():
    levels = {
        "GSM900": {0: 39, 2: 39, 5: 33, 19: 5, 31: 5},
        "DCS1800": {29: 36, 31: 32, 0: 30, 15: 0, 28: 0},
        "PCS1900": {30: 33, 31: 32, 0: 30, 7: 16, 15: 0},
    }
    for name, table in levels.items():
        assert {level: cellular.GSM_BANDS[name].level_dbm(level) for level in table} == table


def test_power_control_level_cannot_exceed_what_the_handset_gives(new_station):
    station = new_station(**{"source.power_w": 0.1})
    station.set("CALL:PCL 10", "CALL ON;*WAI")
    assert station.burst_dbm == pytest.approx(10)
    station.set("CALL:PCL 0")
    assert station.burst_dbm == pytest.approx(20)


@pytest.mark.parametrize(
    ("technology", "domain", "registered", "call_states"),
    [
        ("GSM", "CSW", "SYNC", ["ALER", "CEST"]),
        ("GSM", "PSW", "ATT", ["CTIP", "TBF"]),
        ("LTE", "PSW", "ATT", ["CONN", "CEST"]),
    ],
)
def test_call_needs_the_cell_on_and_the_handset_registered(station, technology, domain, registered, call_states):
    cell = f"SOUR:{technology}:SIGN:CELL:STAT"
    action = f"CALL:{technology}:SIGN:{domain}:ACT"
    state = f"FETC:{technology}:SIGN:{domain}:STAT?"
    assert station.error(f"{action} CONN") == -221
    assert station(f"{cell} ON;:{cell}:ALL?;*WAI;:{cell}:ALL?") == "ON,PEND;ON,ADJ"
    assert station.error(f"{action} CONN") == -221
    assert station.states(state, registered) == ["ON", registered]
    station.set(f"{action} CONN")
    assert not station.lab.handset.output
    assert station.states(state, call_states[-1]) == call_states
    assert station.lab.handset.output
    assert station(f"{action} DISC;:{state}") == registered
    station.set(f"{action} CONN;*WAI", f"{cell} OFF")
    assert (station(state), station.lab.handset.output) == ("OFF", False)


@pytest.mark.parametrize(
    "settings", [["BAND OB5"], ["BAND OB2", "RFS:CHAN:UL 18607"], ["BAND OB1", "CELL:BAND:DL B014"]], ids=str
)
def test_handset_never_attaches_to_a_carrier_that_it_cannot_use(station, settings):
    station.set(*(LTE + setting for setting in settings), "SOUR:LTE:SIGN:CELL:STAT ON")
    station.wait(100)
    assert station("FETC:LTE:SIGN:PSW:STAT?") == "ON"
    assert station.error("CALL:LTE:SIGN:PSW:ACT CONN") == -221


def test_gsm_settings_act_on_a_call(station):
    station.call("GSM", "CSW")
    assert station.burst_dbm == pytest.approx(10)
    station.set(GSM + "RFS:PCL:TCH:CSW 30", GSM + "RFS:CHAN:TCH:CARR1 512")
    assert (station.burst_dbm, station.lab.handset.frequency_mhz) == pytest.approx((30, 1850.2))
    station.set(GSM + "RFS:PMAX:BCCH 2")
    assert station.burst_dbm == pytest.approx(26)


def test_gprs_transmits_in_every_enabled_slot(station):
    slots = GSM + "CONN:PSW:SCON:"
    station.call("GSM", "PSW", slots + "ENAB:UL OFF,OFF,ON,ON,ON,OFF,OFF,OFF", slots + "GAMM:UL 9,9,4,4,4,9,9,9")
    assert (station.lab.handset.signal.slots, station.burst_dbm) == (3, pytest.approx(28))
    assert station.error(slots + "GAMM:UL 9,9,4,5,4,9,9,9") == -221


@pytest.mark.parametrize(
    ("settings", "dbm"),
    [
        ([], -20),
        (["UL:PUSC:TPC:CLTP 5"], 5),
        (["UL:PUSC:TPC:SET MINP"], -40),
        (["UL:PUSC:TPC:SET MAXP"], 22),
        (["UL:PUSC:TPC:SET MAXP", "UL:PMAX 10"], 10),
        (["UL:PUSC:TPC:SET MAXP", "CONN:RMC:UL N12,QPSK,KEEP"], 23),
        (["UL:PUSC:TPC:SET MAXP", "CONN:RMC:UL N18,Q16,KEEP"], 21),
        (["UL:PUSC:TPC:SET MAXP", "CELL:BAND:DL B200", "CONN:RMC:UL N18,Q16,KEEP"], 22),
    ],
)
def test_lte_power_follows_tpc_and_the_allowed_power_reduction(station, settings, dbm):
    station.call("LTE", "PSW", *(LTE + setting for setting in settings))
    assert station.burst_dbm == pytest.approx(dbm)


def test_downlink_channel_sets_its_paired_uplink(station):
    assert station(f"{LTE}BAND OB2;:{LTE}RFS:CHAN:DL 700;UL?") == "18700"


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("CALL:BAND LTE2;CHAN 661", -222),
        ("CALL:BAND LTE5", -221),
        ("CALL:BAND LTE2;PCL 0", -221),
        ("CALL:PCL 25", -222),
        (GSM + "RFS:CHAN:TCH 62", -222),
        (LTE + "DMOD TDD", -224),
        (LTE + "CONN:RMC:UL N100,QPSK,KEEP", -224),
        ("CALL ON;:SOUR:GSM:SIGN:CELL:STAT ON", -221),
    ],
)
def test_settings_that_cannot_act_are_refused(station, line, code):
    assert station.error(line) == code
