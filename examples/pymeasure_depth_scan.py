"""PyMeasure's own drivers, unmodified, follow the field's decay into the liquid.

sartwin serve system-check-2450 --time virtual --port 0 | python pymeasure_depth_scan.py
"""

import json
import sys

import numpy as np
from pymeasure.instruments.agilent import Agilent8257D
from pymeasure.instruments.hp import HP34401A
from pymeasure.instruments.newport import ESP300

lab, options = json.loads(sys.stdin.readline()), {"visa_library": "@py", "read_termination": "\n"}
generator = Agilent8257D(lab["generator"], **options)
robot = ESP300(lab["robot"], **options)
voltmeter = HP34401A(lab["readout"], **options)
robot.enable()
lift = robot.phi  # PyMeasure's name for axis 3, which is z here

generator.frequency, generator.power = 2.45e9, 0
generator.enable()
voltmeter.function_, voltmeter.nplc = "DCV", 10
depths, volts = np.arange(5.0, 26, 5), []
for depth in depths:
    lift.position = depth
    lift.wait_for_stop()
    volts.append(voltmeter.reading)
    print(f"{lift.position:5.1f} mm {1e3 * volts[-1]:7.3f} mV")
generator.shutdown()
print(f"The field falls to 1/e in {-2 / np.polyfit(depths, np.log(volts), 1)[0]:.1f} mm.")
