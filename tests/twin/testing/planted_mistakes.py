"""Mistakes that the author of a scan procedure might make, each as an edit of the textbook scan's source.

`benchmarks/regression.py mistakes` runs each of them on every hard case.
"""

import re
from pathlib import Path
from typing import NamedTuple

from sartwin.twin.measurement.procedures.surface_detection import FlatSurface

TEXTBOOK_SCAN = Path(__file__).parents[3] / "examples" / "textbook_scan.py"


class Mistake(NamedTuple):
    """One edit, the hard case that is made to catch it, and a pattern for the finding that names its cause."""

    name: str
    correct: str
    wrong: str
    case: str
    cause: str

    def procedure(self):
        source = TEXTBOOK_SCAN.read_text(encoding="utf-8")
        assert source.count(self.correct) == 1, f"{self.name}: the text to replace must be in the textbook scan once"
        return load_procedure(source.replace(self.correct, self.wrong))

    def is_named_in(self, messages):
        """Return whether a finding gives this cause as its first, and not only among those that look alike."""
        return any(re.search(self.cause, message.partition("would be much the same")[0]) for message in messages)


def load_procedure(source, function="measure"):
    namespace = {"__name__": __name__, "FlatSurface": FlatSurface}
    exec(source, namespace)
    return namespace[function]


ZERO = "bench.readout.zero()"
FIRST_REFERENCE = "before = probe.reference("
DETECTION = "detect_surface(bench, touches, settings)"
NORMS = "np.array(probe.norm_uv_per_v2m2)"
CREST = "* bench.device.signal.crest_factor"
BOUNDARY = " / (1 + probe.boundary_alpha"
DEPTHS = "(nodes + 1) * side / 2"
DRIFT = "10 * math.log10(ratio)"
DRIFT_FACTOR = "1 / ratio if 0.5 < ratio < 0.95 else 1.0"
CORRECTED = "corrected = sar[mass] / (1 + change / 100)"
RESULT = 'Result(sar["1g"], sar["10g"],'
FAULT_CHECKS = "Check(name, name not in probe.faults,"

# fmt: off
MISTAKES = [Mistake(*row) for row in (
    # Preparing the bench
    ("no zeroing", ZERO, "pass", "hard-readout-offset", "readout was not zeroed"),
    ("zeroing with the RF on", FIRST_REFERENCE, f"{ZERO}; {FIRST_REFERENCE}",
     "hard-power-setting", "zeroed with the RF on"),
    ("no surface detection", DETECTION, "FlatSurface(bench, 0, 0, 0)", "hard-misplaced-phantom", "never detected"),
    ("power 3 dB low", "power_w) + 30", "power_w) + 27", "hard-power-setting", r"-3\.0 dB\) from the 0.02 W"),
    ("the meter's pad taken for 10 dB", "- feed.pad_db", "- 10", "hard-power-setting", "power was set wrongly"),
    ("power not set on the meters", "power_w = level_power(bench)",
     "power_w = device.power_w; bench.transmitter.set_output(True)", "hard-power-setting", "not levelled"),
    ("RF left on", "finally:\n        bench.transmitter.set_output(False)", "finally:\n        pass",
     "hard-over-limit", "RF was left on"),

    # From voltages to point SAR
    ("the target's conductivity", "* bench.liquid.conductivity_s_per_m / 1e3",
     "* Liquid.target(probe.frequency_mhz).conductivity_s_per_m / 1e3", "hard-liquid", "target.*conductivity"),
    ("Norms in reverse order", NORMS, f"{NORMS}[::-1]", "hard-unequal-sensors", "Norm.*order"),
    ("the first Norm for all sensors", NORMS, f"{NORMS}[0]", "hard-unequal-sensors", "sensors 1, 1, 1"),
    ("no diode compensation", CREST, "* 0", "hard-bursts", "compression was not"),
    ("bursts taken for CW", CREST, "* 1", "hard-bursts", "taken for CW|crest factor was 1"),
    ("the crest factor of an amplitude", CREST, f"{CREST} ** 0.5", "hard-bursts", "crest factor was"),
    ("ConvF left out", "* probe.conv_f", "* 1", "hard-over-limit", "ConvF was 1,"),
    ("another band's ConvF", "* probe.conv_f", "* probe.conv_f * 1.08", "hard-over-limit", "ConvF was"),
    ("the field taken for a peak value", "conductivity_s_per_m / 1e3", "conductivity_s_per_m / 2e3",
     "hard-over-limit", "peak value"),
    ("density in g/cm³", "conductivity_s_per_m / 1e3", "conductivity_s_per_m / 1", "hard-over-limit", "other units"),
    ("a sensor left out of the sum", "shares.sum(axis=-1), 10", "shares[..., :2].sum(axis=-1), 10",
     "hard-power-setting",
     "was left out of the sum"),
    ("the boundary factor multiplied in", BOUNDARY, BOUNDARY.replace("/", "*"), "hard-steep-decay", "multiplied by"),
    ("no boundary compensation", BOUNDARY, " / (1 + 0", "hard-steep-decay", "boundary effect was not"),
    ("no wait before a reading", "bench.clock.wait(self.dwell_s)", "pass", "hard-no-settling", "dwell: "),

    # Where the probe goes
    ("the sensors taken to be at the tip", "surface.visit(x, y, z)", "surface.visit(x, y, z + probe.sensor_offset_mm)",
     "hard-power-setting", "taken to be at the probe's tip"),
    ("the first point at 4 mm at any frequency", "first = min(tip.sensor_offset_mm + gap,", "first = max(4,",
     "hard-steep-decay", "first-point: "),
    ("a coarse area scan", "step = 0.75 * min(", "step = 1.25 * min(", "hard-over-limit", "area-step: "),
    ("an area scan smaller than the source", "max(size + 30, 60)", "40", "hard-two-peaks", "area-extent: "),
    ("no more rows past a maximum on the border", "if len(more_xs) + len(more_ys) == len(xs) + len(ys):", "if True:",
     "hard-edge-peak", "highest on its border"),
    ("a zoom step of 8 mm at any frequency", "min(rules.max_step_mm, 5.0)", "8.0", "hard-steep-decay", "zoom-step: "),
    ("a zoom scan that only just holds the cube", "max(rules.zoom_scan.min_extent_mm, 28 if flat else 40)", "25",
     "hard-over-limit", "zoom-extent: "),
    ("no zoom scan on a second peak", "for peak in others]", "for peak in []]", "hard-two-peaks", "secondary-peak: "),
    ("no rescan at a cube's edge", "if cube.at_edge), None)", "if False), None)", "hard-cube-edge", "touches.*edge"),
    ("an upright probe at the ear", DETECTION,
     DETECTION.replace("settings", "Settings(follow_normal=False, probe_angle_deg=70)"), "hard-ear", "probe-angle: "),

    # Evaluation
    ("no extrapolation", DEPTHS, f"np.maximum({DEPTHS}, zs[0])", "hard-power-setting", "not extrapolated"),
    ("the first layer taken for the surface", DEPTHS, f"zs[0] + {DEPTHS}",
     "hard-power-setting", "first layer was taken"),
    ("a 10 g cube of 20 mm", '"10g": 21.544', '"10g": 20.0', "hard-power-setting", "cube's side"),
    ("the masses swapped", RESULT, 'Result(sar["10g"], sar["1g"],', "hard-over-limit", "changed places"),
    ("a cube's x and y swapped", 'cube.x, f"cube_{mass}_y_mm": cube.y', 'cube.y, f"cube_{mass}_y_mm": cube.x',
     "hard-over-limit", "axes swapped"),
    ("M2/M1 as a fraction", "float(100 * sar[i, j, 1]", "float(sar[i, j, 1]", "hard-over-limit", "M2/M1 is .*per cent"),

    # Drift
    ("no last reference reading", "after = probe.reference(x, y, first)", "after = before", "hard-over-limit",
     "drift-readings: "),
    ("the drift's sign", DRIFT, f"-{DRIFT}", "hard-sagging-battery", "last reference reading over the first"),
    ("the drift as 20 log", DRIFT, f"2 * {DRIFT}", "hard-sagging-battery", "drift is 10 log"),
    ("a power drop not made up", DRIFT_FACTOR, "1.0", "hard-sagging-battery", "was not corrected"),
    ("the drift factor inverted", DRIFT_FACTOR, "ratio", "hard-sagging-battery", "correction had the wrong sign"),

    # Corrections and verdicts
    ("the liquid correction's sign", CORRECTED, CORRECTED.replace("1 +", "1 -"), "hard-liquid", "wrong sign"),
    ("no liquid correction", CORRECTED, "corrected = sar[mass]", "hard-liquid", "correction was left out"),
    ("the corrected SAR halved", CORRECTED, f"{CORRECTED} / 2", "hard-two-peaks", "corrected SAR.*liquid correction"),
    ("normalised by multiplying", "corrected / power_w", "corrected * power_w", "hard-over-limit", "normalisation"),
    ("the power reported in mW", '"power_w": power_w', '"power_w": 1e3 * power_w', "hard-over-limit", "reported power"),
    ("the 10 g SAR compared with both limits", "bool(corrected <= limit)", 'zooms[0][1]["10g"].sar <= limit',
     "hard-over-limit", "compared with another figure"),
    ("a check that always fails", 'Check("liquid", in_tolerance', 'Check("liquid", not in_tolerance',
     "hard-two-peaks", "own check without any fault: liquid"),
    ("a dropout ignored", FAULT_CHECKS, "Check(name, True,", "hard-fault-dropout", "dropout: the field vanished"),
)]
# fmt: on
