"""Each solver's export is read with its own units and phasors, or is refused with its cause."""

import time
import tracemalloc
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sartwin.fdtd import InputError, Scene

REAL_FIRST = "ExRe [V/m] EyRe [V/m] EzRe [V/m] ExIm [V/m] EyIm [V/m] EzIm [V/m]"
TEXTS = {
    "CST": lambda f: f.cst(),
    "CST, real parts first": lambda f: f.cst(REAL_FIRST, np.concatenate([f.e.real, f.e.imag], axis=-1)),
    "CST in inches": lambda f: f.cst(unit="in", per_mm=1 / 25.4),
    "CST in µm, with decimal commas": lambda f: f.cst(unit="µm", per_mm=1e3).replace(".", ","),
    "CST as CSV": lambda f: '#"x [mm]";"y [mm]";"z [mm]";"SAR [W/kg]"\n' + f.rows(1, f.sar, ";"),
    "CST, loss density": lambda f: f.cst("Power Loss Dens. [W/m^3]", 1000 * f.sar),
    "CST, magnitude": lambda f: f.cst("Abs [V/m]", np.linalg.norm(f.e, axis=-1)),
    "HFSS": lambda f: f.hfss(),
    "HFSS in the model's unit": lambda f: f.hfss(per_mm=1),
    "HFSS without bounds": lambda f: f.hfss().partition("\n")[2],
    "HFSS, SAR": lambda f: f.hfss('Scalar data "Local_SAR"', f.sar),
    "HFSS, magnitude": lambda f: f.hfss('Scalar data "ComplexMag_E"', np.linalg.norm(f.e, axis=-1)),
    "Feko": lambda f: f.feko(),
    "Feko, three frequencies": lambda f: f.but(e=2 * f.e).feko(2.4e9) + f.feko_block() + f.feko_block(2.5e9),
    "Feko, own origin": lambda f: f.but(z=f.z - 5).feko(keys="#Origin: (0, 0, 0.005)\n#U-Vector: (1, 0, 0)\n"),
}
REFUSED = {
    "at 2400 MHz, and the scenario is at 2450": lambda f: f.feko(2.4e9),
    "its grid is spherical": lambda f: f.feko(keys="#Coordinate System: Spherical\n"),
    "workplane is rotated": lambda f: f.feko(keys="#U-Vector: (0, 1, 0)\n"),
    "magnetic near field": lambda f: f.feko().replace("Electric", "Magnetic"),
    "where its header makes 1350": lambda f: f.feko().rsplit("\n", 5)[0],
    "several values for one point": lambda f: f.feko() + f.but(e=2 * f.e).feko_block(),
    "cylindrical or spherical": lambda f: f.hfss().replace("X, Y, Z", "Rho, Phi, Z"),
    "<Hx,Hy,Hz>": lambda f: f.hfss('Complex Vector data "<Hx,Hy,Hz>"'),
    "Mag_E, which is the field at one instant": lambda f: f.hfss('Scalar data "Mag_E"', f.sar),
    "real vector": lambda f: f.hfss('Vector data "Vector_E"', f.e.real),
    "holds Average_SAR": lambda f: f.hfss('Scalar data "Average_SAR"', f.sar),
    "do not fill the bounds": lambda f: f.hfss().replace("28mm]", "40mm]"),
    "its grid is along r, phi, z": lambda f: f.cst().replace("x [mm]  y [mm]", "r [mm]  phi [deg]"),
    "the columns hxre": lambda f: f.cst(REAL_FIRST.replace("E", "H").replace("V/m", "A/m")),
    "the columns sar10g": lambda f: f.cst("SAR (10g) [W/kg]", f.sar),
    "do not fill the grid": lambda f: f.cst().rsplit("\n", 5)[0],
    "line 1353 has 2 columns": lambda f: f.cst() + "1 2\n",
    "export a volume": lambda f: f.but(z=f.z[:1], e=f.e[:, :, :1]).cst(),
    "with its header": lambda f: f.rows(1),
}


@pytest.mark.parametrize("layout", TEXTS)
def test_a_text_export_gives_the_true_sar_with_no_key_but_its_path(export, load, true_sar, layout):
    field = load(TEXTS[layout](export()))
    assert field.peak_sar() == true_sar
    assert (field.peak_cube(1).x_mm, field.peak_cube(1).y_mm) == pytest.approx((1.5, -1), abs=0.2)
    assert field.provenance.warnings == ()


@pytest.mark.parametrize("layout", [name for name in TEXTS if name in ("CST, real parts first", "HFSS", "Feko")])
def test_each_component_keeps_its_phase(export, load, layout):
    written = export()
    assert load(TEXTS[layout](written)).e_v_per_m == pytest.approx(written.e / np.sqrt(2), abs=1e-3)


@pytest.mark.parametrize("cause", REFUSED)
def test_an_unusable_text_export_is_refused_with_its_cause(export, load, cause):
    with pytest.raises(InputError, match=cause):
        load(REFUSED[cause](export()))


def test_the_frequency_in_the_name_of_a_cst_export_must_be_the_scenarios(export, load, true_sar, tmp_path):
    path = tmp_path / "e-field (f=2.45) [1].txt"
    path.write_text(export().cst(), encoding="utf-16")
    assert load(path).peak_sar() == true_sar
    with pytest.raises(InputError, match=r"its name says f=2\.45"):
        load(path, frequency_mhz=2600)


@pytest.mark.parametrize("sar", [False, True])
@pytest.mark.parametrize("layout", [{"version": 0.2}, {"version": 0.3}, {"version": 0.3, "legacy_fmt": True}])
def test_an_openems_dump_is_read_in_each_layout(export, load, true_sar, tmp_path, layout, sar):
    field = load(export(z=range(1, 30, 2)).openems(tmp_path / "dump", sar=sar, **layout))
    assert field.peak_sar() == true_sar
    assert "1 W was assumed; set source.file_power_w" in field.provenance.warnings[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"hz": 2.6e9}, "at 900, 2600 MHz"), ({"dump_type": 1}, "type 1"), ({"sar": True, "mass": 0.01}, "averaged SAR")],
)
def test_an_unusable_openems_dump_is_refused_with_its_cause(export, load, tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(export().openems(tmp_path / "e.h5", **keys))


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("Mesh/x", "Mesh/rho", "cylindrical"), ("FieldData/FD", "FieldData/TD", "time domain")]
)
def test_a_cylindrical_or_time_domain_dump_is_refused(export, load, tmp_path, old, new, cause):
    path = export().openems(tmp_path / "e.h5")
    with h5py.File(path, "r+") as file:
        file.move(old, new)
    with pytest.raises(InputError, match=cause):
        load(path)


def write_port(folder, name, volts, amperes):
    """Write the probes of a port whose voltage and current have these spectra at 2450 MHz."""
    time_s = np.arange(0, 4e-9, 1e-11)
    envelope = np.exp(-(((time_s - 2e-9) / 4e-10) ** 2)) / (4e-10 * np.sqrt(np.pi))
    for kind, spectrum in (("ut", volts), ("it", amperes)):
        signal = (spectrum * envelope * np.exp(2j * np.pi * 2.45e9 * time_s)).real
        np.savetxt(folder / f"port_{kind}{name}", np.column_stack([time_s, signal]), header="t/s", comments="% ")


@pytest.mark.parametrize("name", ["_1", "1"])  # as openEMS's Python and Octave interfaces name them
def test_a_dump_is_normalised_by_the_one_port_beside_it(export, load, true_sar, tmp_path, name):
    written = export()
    path = written.but(e=written.e * 1e-14).openems(tmp_path / "e.h5")
    write_port(tmp_path, name, 10e-14, (0.2 + 0.1j) * 1e-14)  # 1e-28 W
    assert load(path).peak_sar() == true_sar
    (tmp_path / f"port_it{name}").unlink()
    with pytest.raises(InputError, match=f"port_it{name} beside it cannot be read"):
        load(path)
    write_port(tmp_path, "2", 1, 1)
    with pytest.raises(InputError, match=r"2 voltage probes.*source\.file_power_w"):
        load(path)
    assert load(path, file_power_w=1e-28).peak_sar() == true_sar


EDITS = st.lists(
    st.tuples(
        st.floats(0, 1).map(lambda share: share**4),  # most edits fall on the header
        st.integers(0, 40),
        st.sampled_from([b"", b"\n", b"nan", b"1e308", b"-", b"#", b"[", b'"', b"9" * 400]) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=4,
)


def mangled(content, edits):
    for share, length, insertion in edits:
        at = int(share * len(content))
        content = content[:at] + insertion + content[at + length :]
    return content


@pytest.fixture(scope="module")
def small(export):
    return export(z=range(0, 25, 4), half_width_mm=12, step_mm=8.0)


@pytest.mark.slow
@settings(max_examples=150)
@given(layout=st.sampled_from(sorted(TEXTS)), edits=EDITS)
def test_a_mangled_text_export_gives_a_field_or_a_refusal(small, load, tmp_path_factory, layout, edits):
    path = tmp_path_factory.getbasetemp() / "mangled.txt"
    path.write_bytes(mangled(TEXTS[layout](small).encode(), edits))
    with suppress(InputError):
        assert np.isfinite(load(path).e_v_per_m).all()


@settings(max_examples=100)
@given(
    name=st.sampled_from(["Mesh", "Mesh/x", "Mesh/z", "FieldData/FD", "FieldData/FD/f1_real", "FieldData/FD/f1_imag"]),
    shape=st.none() | st.lists(st.integers(0, 7), max_size=5),
    value=st.floats() | st.complex_numbers() | st.just(b"text"),
)
def test_a_mangled_dump_gives_a_field_or_a_refusal(small, load, tmp_path_factory, name, shape, value):
    path = small.openems(tmp_path_factory.getbasetemp() / "mangled.h5")
    with h5py.File(path, "r+") as file:
        replacement = np.full(getattr(file[name], "shape", ()) if shape is None else shape, value)
        del file[name]
        file[name] = replacement
    with suppress(InputError):
        assert np.isfinite(load(path).e_v_per_m).all()


def test_scattered_points_are_refused_in_memory_in_proportion_to_the_file(load):
    rows = np.random.default_rng(1).random((5000, 4))  # their coordinates would make a grid of 10¹¹ nodes
    text = "x [mm] y [mm] z [mm] SAR [W/kg]\n" + "\n".join(" ".join(map(str, row)) for row in rows)
    start_s = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="do not fill the grid"):
            load(text)
        assert tracemalloc.get_traced_memory()[1] < 20 * len(text)
    finally:
        tracemalloc.stop()
    assert time.process_time() - start_s < 5


def test_a_small_dump_that_declares_a_huge_array_is_refused(small, load, tmp_path):
    path = small.openems(tmp_path / "e.h5")
    with h5py.File(path, "r+") as file:
        del file["FieldData/FD/f1_real"]
        file.create_dataset("FieldData/FD/f1_real", (3, 200, 200, 200), "f8", chunks=True)
    with pytest.raises(InputError, match="were never written"):
        load(path)


@pytest.mark.parametrize("probe", ["port_ut_1", "port_it_1"])
def test_a_scenes_digest_covers_the_probes_that_give_a_dump_its_power(tmp_path, probe):
    (tmp_path / "e.h5").write_text("dump")
    source = {"kind": "imported", "path": str(tmp_path / "e.h5")}
    by_port, by_key = (Scene(frequency_mhz=2450, source=source | keys) for keys in ({}, {"file_power_w": 1.0}))
    digests = [(by_port.digest(), by_key.digest())]
    for text in ("0 1", "0 2"):
        (tmp_path / probe).write_text(text)
        digests.append((by_port.digest(), by_key.digest()))
    assert [len(set(each)) for each in zip(*digests, strict=True)] == [3, 1]
