"""Measure how the field decays into the liquid, using PyMeasure's own drivers unmodified.

sartwin serve system-check-2450 --time virtual --port 0 | python pymeasure_depth_scan.py
"""

import json
import sys

import numpy as np
from pymeasure.instruments.agilent import Agilent8257D
from pymeasure.instruments.hp import HP34401A
from pymeasure.instruments.newport import ESP300

lab = json.loads(sys.stdin.readline())
options = {"visa_library": "@py", "read_termination": "\n"}
generator = Agilent8257D(lab["generator"], **options)
robot = ESP300(lab["robot"], **options)
voltmeter = HP34401A(lab["readout"], **options)
robot.enable()
z_axis = robot.phi  # PyMeasure's name for axis 3, which is z here

generator.frequency = 2.45e9
generator.power = 0
generator.enable()
voltmeter.function_ = "DCV"
voltmeter.nplc = 10
depths_mm = np.arange(5.0, 26, 5)
volts = []
for depth_mm in depths_mm:
    z_axis.position = depth_mm
    z_axis.wait_for_stop()
    volts.append(voltmeter.reading)
    print(f"{z_axis.position:5.1f} mm {1e3 * volts[-1]:7.3f} mV")
generator.shutdown()

# A diode's voltage follows the square of the field, so it decays twice as fast.
slope_per_mm = np.polyfit(depths_mm, np.log(volts), 1)[0]
print(f"The field falls to 1/e in {-2 / slope_per_mm:.1f} mm.")
