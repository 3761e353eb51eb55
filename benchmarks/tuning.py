"""Compare the interpolated reflection with solves at the same frequencies, and the liquid's dispersion with Table 1."""

import sys

from sartwin.fdtd import Liquid
from sartwin.twin import load_scenario
from sartwin.twin.lab.lab import lab_builder

OFFSETS = (-0.1, -0.035, 0.035, 0.1)  # midway between the solved nodes, where interpolation is worst

for name in sys.argv[1:] or ("system-check-835", "system-check-2450", "waveguide-5200"):
    scenario = load_scenario(name)
    lab = lab_builder(scenario)()
    home_mhz = scenario.frequency_mhz
    reflection_errors = []
    liquid_errors = []
    for mhz in (round(home_mhz * (1 + offset)) for offset in OFFSETS):
        reflection_errors.append(abs(lab.source_reflection(mhz) - lab.radiate_at(mhz)))
        conductivity = scenario.liquid.dispersed(home_mhz, mhz).conductivity_s_per_m
        liquid_errors.append(abs(conductivity / Liquid.target(mhz).conductivity_s_per_m - 1))
    print(f"{name}: reflection within {max(reflection_errors):.4f}, conductivity within {max(liquid_errors):.1%}")
