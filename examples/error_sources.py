"""Show how much each of five error sources affects the 2450 MHz system check.

Each source is switched on alone, in twenty simulated labs. The bias is the mean of the 1 g errors, and the spread
is their standard deviation.
"""

import numpy as np

from sartwin.twin import load_scenario, run

for source in ("probe_calibration", "isotropy", "surface_detection", "diode_compression", "readout_noise"):
    scenario = load_scenario("system-check-2450", {"errors.all": False, f"errors.{source}": True})
    errors = [run(scenario, seed=seed).error_percent[0] for seed in range(20)]
    print(f"{source:20} bias {np.mean(errors):+.2f} %, standard deviation {np.std(errors, ddof=1):.2f} %")
