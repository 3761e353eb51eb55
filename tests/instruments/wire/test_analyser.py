import numpy as np
import pytest
from pyvisa.util import from_ieee_block

from sartwin.fdtd.phantom.liquids import Liquid
from sartwin.instruments.api.interfaces import SParameters
from sartwin.twin.measurement.calibration.dielectric import DielectricMeter

ON_LINE = {"analyser.connected_to": "tem-line"}


def trace(lab, line="CALC:DATA:SDAT?"):
    return np.array(lab("analyser", line).split(","), dtype=float).view(complex)


def error_code(lab, name, line):
    lab(name, line)
    return int(lab(name, "SYST:ERR?").split(",")[0])


class ServedVna:
    """The `Vna` interface at 2450 MHz, through the analyser's commands and the control channel."""

    def __init__(self, lab):
        self._lab = lab
        lab("analyser", "FREQ:STAR 2450 MHZ;STOP 2.5 GHZ;:SWE:POIN 2;:INIT:CONT 0;:CALC:PAR:COUN 2")

    def fill(self, sample):
        assert error_code(self._lab, "control", f'ANAL:FILL "{sample}"') == 0

    def slide_to(self, place_mm):
        assert error_code(self._lab, "control", f"ANAL:SLID {place_mm}") == 0

    def read(self):
        self._lab("analyser", "INIT;*OPC?")
        return SParameters(*(trace(self._lab, f"CALC:PAR{n}:SEL;:CALC:DATA:SDAT?")[0] for n in (1, 2)))


@pytest.mark.parametrize("method", ["open-coax", "tem-line", "slotted-line"])
@pytest.mark.parametrize(("errors", "tolerance"), [(False, 0.002), (True, 0.03)])
def test_liquid_is_recovered_from_the_served_readings(new_lab, method, errors, tolerance):
    keys = {"liquid.permittivity": 36.0, "errors.all": False, "errors.network_analyser": errors}
    lab = new_lab(**keys)
    assert lab("control", f'ANAL:CONN "{method}";CONN?') == f'"{method}"'
    length_mm = 0.0 if method == "open-coax" else float(lab("control", "ANAL:LENG?"))
    meter = DielectricMeter(ServedVna(lab), method, 2450.0, length_mm)
    measured = meter.read("liquid", Liquid.target(2450).complex_permittivity(2450))
    assert measured == pytest.approx((36.0, 1.8), rel=tolerance)


def test_empty_line_delays_by_its_length_over_the_speed_of_light(new_lab):
    lab = new_lab(**ON_LINE, **{"errors.all": False})
    length_mm = float(lab("control", 'ANAL:FILL "air";LENG?'))
    hertz = np.array(lab("analyser", "FREQ:DATA?").split(","), dtype=float)
    s21 = trace(lab, "CALC:PAR:DEF S21;:CALC:DATA:SDAT?")
    assert s21 == pytest.approx(np.exp(-2j * np.pi * hertz * length_mm / 299_792_458e3))


def test_narrower_bandwidth_takes_longer_and_lowers_the_noise(new_lab):
    def scatter_and_seconds(bandwidth_hz):
        lab = new_lab(**ON_LINE)
        s11 = trace(lab, f"FREQ:SPAN 0;:BWID {bandwidth_hz};:CALC:DATA:SDAT?")
        assert lab.served.lab.env.now == pytest.approx(float(lab("analyser", "SWE:TIME?")))
        return np.std(s11), lab.served.lab.env.now

    wide, narrow = scatter_and_seconds(1000), scatter_and_seconds(10)
    assert wide[0] / narrow[0] == pytest.approx(10, rel=0.01)
    assert (wide[1], narrow[1]) == pytest.approx((0.2412, 20.1402))


def test_seed_fixes_the_analysers_errors(new_lab):
    first, again, other = (new_lab(**ON_LINE, seed=seed)("analyser", "CALC:DATA:SDAT?") for seed in (1, 1, 2))
    assert first == again != other


def test_single_sweep_must_be_awaited_and_is_held_until_the_next(new_lab):
    lab = new_lab(**ON_LINE)
    assert error_code(lab, "analyser", "INIT:CONT 0;:INIT;:CALC:DATA:SDAT?") == -230
    held = lab("analyser", "*WAI;:CALC:DATA:SDAT?")
    lab("control", 'ANAL:FILL "water";*OPC?')
    assert lab("analyser", "CALC:DATA:SDAT?") == held
    assert lab("analyser", "INIT;*WAI;:CALC:DATA:SDAT?") not in (held, None)
    assert error_code(lab, "analyser", "SWE:POIN 11;:CALC:DATA:SDAT?") == -230


def test_binary_trace_holds_the_same_numbers_as_text(new_lab):
    lab = new_lab(**ON_LINE)
    as_text = trace(lab, "INIT:CONT 0;:INIT;*WAI;:CALC:DATA:SDAT?")
    block = lab("analyser", "FORM REAL,64;:CALC:DATA:SDAT?").encode("latin-1")
    assert from_ieee_block(block, "d", is_big_endian=True, container=np.array)[::2] == pytest.approx(as_text.real)


def test_source_cannot_be_swept_while_it_is_fed(new_lab):
    lab = new_lab()
    lab("generator", "OUTP ON")
    assert error_code(lab, "analyser", "CALC:DATA:SDAT?") == -200


@pytest.mark.parametrize(
    ("name", "line", "code"),
    [
        ("analyser", "INIT", -213),
        ("analyser", "CALC:PAR3:SEL", -221),
        ("analyser", "FREQ:STOP 7 GHZ", -222),
        ("control", 'ANAL:FILL "water"', -200),
        ("control", 'ANAL:CONN "horn"', -224),
        ("control", 'ANAL:CONN "tem-line";SLID 3', -200),
        ("control", 'ANAL:CONN "slotted-line";SLID 900', -200),
    ],
)
def test_commands_that_cannot_act_are_refused(new_lab, name, line, code):
    assert error_code(new_lab(), name, line) == code
