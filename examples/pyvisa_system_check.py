"""A whole system check at 2450 MHz by a control program that knows only PyVISA, and nothing of sartwin.

    sartwin serve system-check-2450 --time virtual --port 0 | python pyvisa_system_check.py

It reads the line of addresses that the server prints. Lengths are in mm.
"""

import json
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pyvisa
from scipy.interpolate import RectBivariateSpline

POWER_DBM = 24.0  # into the dipole
PAD_DB = 10.0  # in front of the connector meter
TARGETS_W_PER_KG = {1: 52.4, 10: 24.0}  # for 1 W, by averaging mass in grams
TOLERANCE = 0.1
DENSITY_KG_PER_M3 = 1000

lab = json.loads(sys.stdin.readline())
certificate = json.loads(Path(lab["certificate"]).read_text())
probe = certificate["probe"]
manager = pyvisa.ResourceManager("@py")
generator, forward_meter, connector_meter, robot, readout, control = (
    manager.open_resource(lab[name], read_termination="\n", timeout=60_000)
    for name in ("generator", "power_meter", "connector_meter", "robot", "readout", "control")
)


def move(x, y, z):
    robot.write(f"1PA{x};2PA{y};3PA{z};1WS;2WS;3WS")
    if (error := robot.query("TB?")).split(",")[0] != "0":
        sys.exit(f"robot: {error}")


def sar_at(x, y, z):
    """Return the SAR in W/kg with the sensors at a height z above the shell."""
    move(x, y, surface_z + z - probe["sensor_offset_mm"])
    control.query("TIME:WAIT? 0.1")  # a dwell on the bench's clock; time.sleep would not move a virtual one
    volts = np.array(readout.query_ascii_values("READ?"))
    linear = volts + volts**2 / (1e-3 * np.array(probe["dcp_mv"]))  # corrects for diode compression
    e_squared = (1e6 * linear / probe["norm_uv_per_v2m2"]).sum() / probe["conv_f"]
    boundary = 1 + probe["boundary_alpha"] * np.exp(-z / probe["boundary_depth_mm"])
    return certificate["liquid"]["conductivity_s_per_m"] * e_squared / DENSITY_KG_PER_M3 / boundary


def adjust_level(meter, target_dbm):
    """Adjust the generator until a meter reads the target."""
    for _ in range(3):
        level_dbm = float(generator.query("POW?"))
        reading_dbm = float(meter.query("READ?"))
        generator.query(f"POW {level_dbm + target_dbm - reading_dbm};*OPC?")


try:
    # Zero the readout with the RF off, and find the shell.
    generator.query("FREQ 2450 MHz;:OUTP OFF;*OPC?")  # the reply shows that the RF is off before the zeroing starts
    readout.query("ROUT:SCAN (@1:3);:CAL:ZERO;*OPC?")
    move(0, 0, 5)
    surface_z = float(robot.query("3FS?"))

    # Set the power at the cable's end, and hold it by the forward meter once the cable is on the dipole.
    for meter in (forward_meter, connector_meter):
        meter.write("UNIT:POW DBM")
    control.query("CABL MET;*OPC?")
    generator.write("OUTP ON")
    adjust_level(connector_meter, POWER_DBM - PAD_DB)
    held_dbm = float(forward_meter.query("READ?"))
    control.query("CABL SOUR;*OPC?")
    adjust_level(forward_meter, held_dbm)

    # Take the reference reading, the area scan, the zoom scan around its peak, and the drift.
    reference = sar_at(0, 0, 2.5)
    coarse = np.arange(-30, 31, 10)
    fine = np.linspace(-30, 30, 61)
    area = np.reshape([sar_at(x, y, 2.5) for x, y in product(coarse, coarse)], (7, 7))
    interpolated = RectBivariateSpline(coarse, coarse, area)(fine, fine)
    peak = fine[list(np.unravel_index(interpolated.argmax(), interpolated.shape))]
    across = np.arange(-15, 16, 5)
    depths = np.arange(2.5, 33, 5)
    zoom = np.reshape([sar_at(*(peak + xy), z) for xy in product(across, across) for z in depths], (49, 7))
    drift_db = 10 * np.log10(sar_at(0, 0, 2.5) / reference)
finally:
    generator.write("OUTP OFF")
    robot.write("ST")

# Fit a cubic to log SAR in each column, average it from the shell to the cube's depth, and find the highest cube.
decay = np.polyfit(depths, np.log(zoom.T), 3)
passed = True
for mass_g, target in TARGETS_W_PER_KG.items():
    side = 10 * mass_g ** (1 / 3)
    layer_depths = side * (np.arange(40) + 0.5) / 40
    columns = np.exp(np.vander(layer_depths, 4) @ decay).mean(axis=0)
    spline = RectBivariateSpline(across, across, columns.reshape(7, 7))
    corners = np.arange(-15, 15 - side, 0.5)
    cube = max(spline.integral(x, x + side, y, y + side) for x, y in product(corners, corners)) / side**2
    per_watt = cube / 10 ** (POWER_DBM / 10 - 3)
    passed &= abs(per_watt / target - 1) <= TOLERANCE
    print(f"{mass_g} g: {cube:.3f} W/kg, or {per_watt:.1f} W/kg for 1 W against a target of {target}")
print(f"drift {drift_db:+.2f} dB: {'passed' if passed else 'FAILED'}")
sys.exit(not passed)
