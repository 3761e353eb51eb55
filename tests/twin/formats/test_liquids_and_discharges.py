"""Liquid tables and discharge curves as labs have them, read through a scenario."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd import InputError
from sartwin.twin import load_scenario

# At 2450 MHz, σ = 1.85 S/m is ε″ = σ/(2π·f·ε0) = 13.573, and with εr = 38.5 that is tan δ = 0.35255.
LIQUID = pytest.approx((38.5, 1.85), rel=1e-4)
LIQUID_TABLES = [
    "Frequency f (MHz),Relative permittivity ε'r,Loss factor ε''r\n2450,38.5,13.573\n",
    'f (MHz),er,sigma (S/m)\n900,41.5,0.97\n"2,450",38.5,1.85\n',
    "f (GHz);er;sigma (S/m)\n2,450;38,5;1,85\n",
    "frequency\te'\te''\r\n2400000000.0000\t  38.6\t  13.5\r\n2450000000.0000\t  38.5\t  13.573\r\n",
    "frequency,e',e''\n2e7,79,0.08\n5e7,-3,nan\n5e7,4,4\n2.45e9,38.5,13.573\n2.5e9,,\n",
    "f (MHz) e' e\"\n2450 38.5 13.573\n",
    "Name : HSL\nf (MHz);ε′;ε″;σ (S/m);tan(δ)\n2450;38,5;13,573;1,85;0,35255\n",
    "Freq [GHz],Re(eps),Im(eps)\n2.45,38.5,-13.573\n",
    "Frequency / GHz,Dielectric constant,Loss tangent\n2.45,38.5,0.35255\n",
    "freq er tand\n2.45 38.5 0.35255\n",
    "Frequency (MHz),Permittivity (εr),Conductivity (mho/m)\n2450,38.5,1.85\n",
    "Frequency (MHz) Rel. permittivity Conductivity (mS/cm)\n2450 38.5 18.5\n",
    "MHz,Relative Permittivity (real),sigma\n2450,38.5,18.5\n",
    "Frequency,εr,σ [S·m⁻¹]\n2450 MHz,38.5,1.85\n",
    "# frequency_mhz permittivity conductivity_s_per_m temp_c\n2450 38.5 1.85 21\n",
    "f (MHz),Permittivity,Conductivity (S/m),Measured permittivity,Measured conductivity (S/m)\n2450,39,1.8,38.5,1.85",
    "f (MHz),εr target,εr,Δεr (%),σ target (S/m),σ (S/m),Δσ (%)\n2450,39.2,38.5,-1.8,1.8,1.85,2.8\n",
    "f (MHz) Target er Target sigma (S/m) Measured er Measured sigma (S/m)\n2450 39.2 1.8 38.5 1.85\n",
    "Frequency,Measured,,Target,\n(MHz),εr,σ (S/m),εr,σ (S/m)\n2450,38.5,1.85,39.2,1.8\n",
    "Frequency,Tr 1 Data(e'),Tr 2 Data(e'')\n2450000000,38.5,13.573\n",
    "f (MHz),er,sigma (S/m)\n10,overload,error\n2450,38.5,1.85\n6000,33,OVER\n",
]
POWER_TABLES = [
    "seconds,dBm\n0,23\n1800,22.5\n",
    "Hours,Time (s),Reflected power (dBm),Forward power (dBm)\n0,0,3,23\n1,1800,3,22.5\n",
    "t (s);P (dBm);I (A)\n0;23;\n900;NaN;\n1.800;22,5;\n",
    "# time_s power_dbm temp_c\n0 23 25\n900 22.8 28\n1800 22.5 30\n",
    "Elapsed time [minutes];Tx power [dBm]\n0;23\n30;22,5\nEnd of log\n",
    "Time,Output power (mW),Battery voltage (V)\n10:00:00,200,4.2\n10:30:00,178.25,3.9\n",
    "Timestamp Pout(dBm)\n2024-05-01 23:45:00 23\n2024-05-02 00:15:00 22.5\n",
]
VOLTAGE_TABLES = [
    "Minutes,Volts,Amps\n0,4.1,0.5\n60,3.1,0.5\n",
    "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Current(A),Voltage(V),Charge_Capacity(Ah),Discharge_Capacity(Ah)\n"
    "1,0,2024-05-01 10:00:00,0,0.5,4.0,0,0\n2,600,2024-05-01 10:10:00,600,0.5,4.2,0.08,0\n"
    "3,700,2024-05-01 10:11:40,0,0,4.2,0.08,0\n4,700,2024-05-01 10:11:40,0,-0.5,4.1,0.08,0\n"
    "5,4300,2024-05-01 11:11:40,3600,-0.5,3.1,0.08,0.5\n6,4400,2024-05-01 11:13:20,100,0,3.4,0.08,0.5\n",
    "time/s\tEcell/V\t<I>/mA\tQ discharge/mA.h\n0\t4,1\t-500\t0\n3600\t3,1\t-500\t500\n",
    "Time,Total Time,Current(mA),Voltage\n0:00:00,2:00:00,500,4100\n1:00:00,3:00:00,500,3100\n",
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def meter(path, text, **options):
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    file = {"path": str(path)} | options if options else str(path)
    return load_scenario("system-check-2450", {"liquid_meter.measured": file}).liquid_meter


def liquid(path, text, **options):
    found = meter(path, text, **options).on_file(2450)
    return found.permittivity, found.conductivity_s_per_m


def discharge(path, text, **options):
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return load_scenario("battery-drift", {"battery.discharge": {"path": str(path)} | options}).battery.discharge


@pytest.mark.parametrize("text", LIQUID_TABLES)
def test_a_liquid_table_gives_its_measured_values(path, text):
    assert liquid(path, text) == LIQUID


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,e',e''\n1,40,14\n50,9,9\n", "could be in MHz or GHz. To say what each column holds, set .* headings"),
        ("f_mhz,er,sigma\n2450,38.5,60\n", "the conductivity has no unit"),
        ("f_mhz,er,sigma (S/ft)\n2450,38.5,1\n", "an unknown unit"),
        ("f_mhz,er,er,sigma_s_per_m\n2450,38,39,1.8\n", "permittivity twice, as columns 2 and 3"),
        ("f_mhz,Target er,Target sigma (S/m)\n2450,39.2,1.8\n", "no column permittivity"),
        ("f_mhz,er,sigma_s_per_m\n2400,38,1.8\n2450,,1.8\n2500,38,1.9\n", "at 2450 MHz, permittivity is missing"),
        ("f_mhz,er,sigma_s_per_m\n2400,38,1.8\n2500,38,-1\n", "at 2500 MHz, conductivity_s_per_m is -1"),
        ("f_mhz,er,sigma_s_per_m\n2450,38,1.8\n2450,52,1.9\n", "2 rows give different values at 2450 MHz"),
        ("2450 38.5 1.85\n", "no line is a header"),
    ],
)
def test_an_ambiguous_or_unsound_liquid_is_refused_with_its_cause(path, text, message):
    with pytest.raises(InputError, match=message):
        liquid(path, text)


def test_headings_settle_a_table_with_no_header(path):
    assert liquid(path, "2.45 21 38.5 1.85\n", headings=["f (GHz)", "", "er", "sigma (S/m)"]) == LIQUID
    assert discharge(path, "0,23\n30,22\n", headings=["time (min)", "power (dBm)"]).seconds == 1800
    with pytest.raises(InputError, match=r"heading.*did you mean headings"):
        liquid(path, "", heading=[])


def test_a_conductivity_that_disagrees_with_the_loss_factor_is_noted(path):
    assert "1.1 times" in meter(path, "f_mhz,e',e'',sigma_s_per_m\n2450,38.5,13.573,2.035\n").notes[0]


@pytest.mark.parametrize("text", POWER_TABLES)
def test_a_power_log_gives_its_fall_and_its_duration(path, text):
    curve = discharge(path, text)
    assert (curve.seconds, curve.power_db[-1]) == pytest.approx((1800, -0.5), rel=1e-3)


@pytest.mark.parametrize("text", VOLTAGE_TABLES)
def test_a_battery_testers_log_gives_its_discharge(path, text):
    curve = discharge(path, text)
    assert (curve.volts[0], curve.volts[-1], curve.capacity_mah, curve.current_a) == pytest.approx((4.1, 3.1, 500, 0.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,power_dbm\n0,23\n30,22\n", "could be in s, min or h. To say what"),
        ("time_s,power\n0,23\n30,22\n", "gives power no unit"),
        ("time,power_dbm\n23:50:00,23\n00:10:00,22\n", "line 3: the time passes midnight"),
        ("time_s,power_dbm\n0,-70\n30,22\n", "line 3: the power is over 10 dB above"),
        ("time_s,power_w\n0,0\n30,0.2\n", "line 2: the power must start above 0"),
    ],
)
def test_an_ambiguous_power_log_is_refused_with_its_cause(path, text, message):
    with pytest.raises(InputError, match=message):
        discharge(path, text)


@pytest.mark.slow
def test_what_was_assumed_reaches_a_runs_warnings_and_its_saved_scenario(tmp_path, sartwin):
    (tmp_path / "l.csv").write_text("frequency,e',e''\n1e7,,\n1.9e9,40,13.25\n")
    (tmp_path / "d.csv").write_text("time_h,power_dbm\n0,23\n9,22.9\nEnd of log\n")
    files = "--set", "liquid_meter.measured=l.csv", "--set", 'battery.discharge={path = "d.csv"}'
    warnings = sartwin("run", "battery-drift", *files, "--out", "run", "--json").json()["warnings"]
    assert any("liquid_meter.measured" in text and "taken to be in Hz" in text for text in warnings)
    assert any(text.startswith("battery.discharge: line 4") for text in warnings)
    assert "taken to be in Hz" in load_scenario(tmp_path / "run" / "scenario.toml").liquid_meter.notes[0]


@st.composite
def mangled(draw, tables):
    """Draw one of the tables, with a few stretches of it replaced."""
    text = draw(st.sampled_from(tables))
    pieces = st.sampled_from([*'\n\t ,;#"(-0.:', "", "nan", "1e99", "1e-320", "9" * 400, "Max"]) | st.text(max_size=2)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(pieces) + text[start + draw(st.integers(0, 6)) :]
    return text


@pytest.mark.slow
@given(mangled(LIQUID_TABLES) | st.binary(max_size=60))
def test_any_mangled_liquid_table_gives_a_liquid_or_an_input_error(path, content):
    try:
        assert min(liquid(path, content)) > 0
    except InputError as error:
        assert "liquid_meter.measured" in str(error)  # noqa: PT017


@given(mangled(POWER_TABLES + VOLTAGE_TABLES) | st.binary(max_size=60))
def test_any_mangled_discharge_table_gives_a_curve_or_an_input_error(path, content):
    try:
        curve = discharge(path, content)
        assert len(curve.volts or curve.power_db) == 101
    except InputError as error:
        assert str(path) in str(error)  # noqa: PT017


def test_text_in_a_liquid_cell_is_noted_and_is_refused_only_at_the_test_frequency(path):
    assert "line 2: permittivity is 'over'" in meter(path, "MHz,er,S/m\n10,over,1\n2450,38,1.8\n").notes[0]
    with pytest.raises(InputError, match="at 2450 MHz, permittivity is missing"):
        liquid(path, "MHz,er,S/m\n2400,38,1.8\n2450,over,1.8\n2500,38,1.8\n")


def test_interpolation_over_a_wide_gap_gets_a_warning(path):
    table = meter(path, "MHz,er,S/m\n900,41.5,0.97\n5800,35.3,5.27\n")
    assert "the nearest row is at 900 MHz" in table.warnings_at(2450)[0]
    assert table.warnings_at(5500) == []


@pytest.mark.parametrize(
    "text", ["time_s,dBm\n0,24\n9,-999\n", "time_s,dBm\n0,24\n9,-70\n20,23\n", "time_s,power_w\n0,1\n9,0\n20,1\n"]
)
def test_a_dropout_or_a_marker_in_a_curve_of_power_is_refused(path, text):
    with pytest.raises(InputError, match=r"line 3: .* a dropout or a marker"):
        discharge(path, text)


def test_the_notes_on_a_file_go_when_its_values_are_overridden(path):
    path.write_text("frequency,er,S/m\n2.45e9,38,1.8\n")
    file = {"liquid_meter.measured": str(path)}
    rows = {"liquid_meter": {"measured": [{"frequency_mhz": 2450, "permittivity": 39, "conductivity_s_per_m": 1.8}]}}
    assert load_scenario("system-check-2450", file | rows).liquid_meter.notes == ()
    one_cell = {"liquid_meter.measured[1].permittivity": 39}
    assert "in Hz" in load_scenario("system-check-2450", file | one_cell).liquid_meter.notes[0]

    path.write_text("drawn_mah,voltage\n0,4.2\n900,3.3\n")
    overrides = {"battery.discharge": str(path), "battery.discharge.volts": [4.1, 3.4]}
    assert load_scenario("battery-drift", overrides).battery.discharge.notes == ()
