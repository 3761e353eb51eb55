"""`AUDIT_RULES`: every rule that the auditor can report, with its meaning and its clauses.

The reference page is generated from this table. Baselines and `allow=` lists refer to rules by name, so never rename
one. To add a rule, declare it here, and report it with `AuditLimits.finding`.
"""

from typing import NamedTuple


class AuditRule(NamedTuple):
    """One rule of the audit.

    Attributes:
        name: The name that a `Finding` has as its `rule`.
        description: What the rule requires.
        usual_cause: The mistake or fault that usually breaks the rule.
        table: The table of the rule set that holds the rule's limits, and whose clause a finding cites.
        part_1_clause: The clause of IEC 62209-1 that a finding cites, for a rule without a table.
        part_2_clause: The clause of IEC 62209-2 that a finding cites, for a rule without a table.
    """

    name: str
    description: str
    usual_cause: str
    table: str = ""
    part_1_clause: str = ""
    part_2_clause: str = ""


_SCAN_RULES = (
    AuditRule(
        name="area-scan",
        description="There must be an area scan: points at about one distance from the shell that cover an area, and "
        "that are read before the last zoom scan ends.",
        usual_cause="The procedure went straight to a zoom scan, left the RF off, or did not read all three sensors.",
        table="area_scan",
    ),
    AuditRule(
        name="area-step",
        description="The area scan's grid must be fine enough for the frequency. On a curved shell, the step is "
        "measured as seen from above.",
        usual_cause="`procedure.area_step_mm` is too large, or a grid for low frequencies was used above 3 GHz.",
        table="area_scan",
    ),
    AuditRule(
        name="area-extent",
        description="On a flat phantom, the area scan must cover the source's outline as far as the walls allow. On "
        "any phantom, its maximum must not lie on a border that has room for another row.",
        usual_cause="The area is too small, or the source is not where the operator believes it to be.",
        table="area_scan",
    ),
    AuditRule(
        name="zoom-scan",
        description="There must be a zoom scan: consecutive points, in any order, that fill a rectilinear grid.",
        usual_cause="Points of the grid were skipped, or the procedure is a fast scan, which fills no grid.",
        table="zoom_scan",
    ),
    AuditRule(
        name="zoom-step",
        description="A zoom scan's grid must be fine enough, both parallel to the shell and in depth. The gaps of a "
        "graded grid must also not grow too fast.",
        usual_cause="`procedure.zoom_step_mm`, `zoom_z_step_mm` or `zoom_growth` is too large for the frequency.",
        table="zoom_scan",
    ),
    AuditRule(
        name="zoom-extent",
        description="A zoom scan must be large enough along x, along y and in depth.",
        usual_cause="`procedure.zoom_side_mm` or `zoom_height_mm` is too small.",
        table="zoom_scan",
    ),
    AuditRule(
        name="zoom-place",
        description="A zoom scan must contain the area scan's maximum. If the highest 1 g or 10 g cube touches the "
        "edge of its zoom scan, another zoom scan must contain that cube.",
        usual_cause="The zoom scan was centred on the source and not on the peak, or was not moved and repeated when "
        "a cube touched its edge.",
        part_1_clause="6.4",
        part_2_clause="6.4.4",
    ),
    AuditRule(
        name="zoom-resolution",
        description="If the rule set tests resolution, the last zoom scan at each peak must have a high enough M2/M1, "
        "and a 3 dB distance that exceeds its step.",
        usual_cause="The procedure does not repeat a zoom scan on a finer grid when either test fails.",
        table="zoom_scan",
    ),
    AuditRule(
        name="secondary-peak",
        description="If the result is near the SAR limit or above it, every peak of the area scan that is nearly as "
        "high as the maximum must lie in a zoom scan. Both margins are 2 dB in the built-in rule sets. The SAR limit "
        "is the scenario's, or else the rule set's.",
        usual_cause="The procedure makes a zoom scan on the highest peak only.",
        table="area_scan",
    ),
)

_PROBE_RULES = (
    AuditRule(
        name="surface-detection",
        description="The shell must be found with the surface detector, and the reported SAR must count depths from "
        "the detected surface.",
        usual_cause="No surface detection was made, so the shell was taken to be at its nominal place.",
        part_1_clause="6.3",
        part_2_clause="7.2.3.1",
    ),
    AuditRule(
        name="first-point",
        description="The sensors must be close enough to the shell in the area scan and in a zoom scan's first layer. "
        "In the area scan, their distance from the shell must also be nearly constant.",
        usual_cause="`procedure.first_point_mm` is too large, the distance was counted to the tip and not to the "
        "sensors, or the scan did not follow the detected surface.",
        table="scan",
    ),
    AuditRule(
        name="tip-gap",
        description="In a zoom scan's first layer, the gap under the probe's tip must be as wide as the rule set asks. "
        "Under Part 1, that is half the tip's diameter.",
        usual_cause="`procedure.first_point_mm` is too small for the probe's tip.",
        table="scan",
    ),
    AuditRule(
        name="probe-angle",
        description="At the points nearest to the shell, the probe must be close enough to the shell's normal.",
        usual_cause="The probe is mounted at a tilt, or was kept upright on a steep part of a curved shell.",
        table="scan",
    ),
    AuditRule(
        name="dwell",
        description="A reading must not begin until the probe has settled after the robot stopped or the RF came on. "
        "That takes two response times in the built-in rule sets.",
        usual_cause="`procedure.dwell_s` is too short, or the software reads while the robot is still moving.",
        part_1_clause="clause 5",
        part_2_clause="7.2.2.8",
    ),
    AuditRule(
        name="collision",
        description="The probe must not hit the phantom.",
        usual_cause="The procedure moved close to the shell without detecting it first, or moved in a straight line "
        "across a curved shell or into a wall.",
        part_1_clause="6.3",
        part_2_clause="6.3.1",
    ),
)

_READING_RULES = (
    AuditRule(
        name="zeroing",
        description="The readout must be zeroed with the RF off before the first reading. Reading all three sensors "
        "with the RF off counts too, and the auditor then subtracts those voltages.",
        usual_cause="The procedure does not zero the readout, so each channel's offset voltage is read as field.",
        part_1_clause="clause 5",
        part_2_clause="7.2.2.7",
    ),
    AuditRule(
        name="power",
        description="The power at a passive source must be within 0.25 dB of `source.power_w`, by the padded meter. "
        "If no power meter was read, 1 dB is allowed.",
        usual_cause="The power was not levelled on the padded meter at the cable's end, or was levelled to another "
        "value.",
        part_1_clause="D.2",
        part_2_clause="B.2.4",
    ),
    AuditRule(
        name="frequency",
        description="The generator must be within 0.1 % of `frequency_mhz`. A call must be within 50 MHz of it, where "
        "the probe's calibration holds, and stay on one channel. A power meter must have been set to within 5 % of the "
        "generator's frequency at its latest reading.",
        usual_cause="An instrument's frequency was not set after a reset, or was left from another test.",
        part_1_clause="D.2",
        part_2_clause="6.3.2.1 and B.2.4",
    ),
    AuditRule(
        name="set-up",
        description="The phantom, the liquid, the probe, the room and the battery must be as the rule set asks. A run "
        "has these as failed checks in its result. Any other audit has them as findings.",
        usual_cause="The lab's set-up is at fault, and not the procedure.",
        part_1_clause="clause 5",
        part_2_clause="clause 5",
    ),
    AuditRule(
        name="drift-readings",
        description="One reference point near the shell must be read at the start, before the area scan, and again "
        "after the zoom scans. The auditor does not recognise a drift measurement by conducted power.",
        usual_cause="The last reference reading was left out or taken at another place, or the point is too deep.",
        table="drift",
    ),
    AuditRule(
        name="drift",
        description="The reference reading must not change by more than the rule set allows, and the reported SAR "
        "must be corrected for a power drop of more than 5 %.",
        usual_cause="The device's battery sagged during a long scan, or the procedure makes no drift correction.",
        table="drift",
    ),
    AuditRule(
        name="overload",
        description="No reading may overload the readout.",
        usual_cause="The readout was held on too low a range, or the power is too high.",
        part_1_clause="clause 5",
        part_2_clause="7.2.2.3",
    ),
    AuditRule(
        name="dropout",
        description="The field must not vanish during a zoom scan: no reading may be under a tenth of what its "
        "neighbours imply.",
        usual_cause="The transmitter dropped its call, its battery ran flat, or the RF was off for part of the scan.",
        part_1_clause="6.3",
        part_2_clause="6.3.1",
    ),
    AuditRule(
        name="dead-sensor",
        description="No sensor may read only noise throughout the measurement while another reads a clear signal.",
        usual_cause="One of the probe's diodes, lines or readout channels is broken.",
        part_1_clause="Annex B",
        part_2_clause="7.2.2.1",
    ),
)

# The auditor reports these only if it is given the claimed SAR. See `diagnosis`.
_RESULT_RULES = (
    AuditRule(
        name="result",
        description="The reported SAR must be within 3 % of what the auditor calculates from the same readings. If it "
        "is not, the auditor repeats the calculation with each known mistake in turn, and reports the rule of the "
        "mistake that reproduces the reported SAR. It reports `result` if none does.",
        usual_cause="The 1 g and 10 g values were swapped, the units are wrong, the SAR was normalised to another "
        "power, or there is more than one mistake.",
        part_1_clause="6.4",
        part_2_clause="6.4",
    ),
    AuditRule(
        name="compression",
        description="The reported SAR must be compensated for the compression of the probe's diodes.",
        usual_cause="The term V²·crest/DCP was left out, where DCP is the diode compression point, or "
        "`procedure.compensate_diode` is false.",
        part_1_clause="Annex B",
        part_2_clause="7.2.2.3",
    ),
    AuditRule(
        name="crest-factor",
        description="The diode compensation in the reported SAR must use the signal's crest factor.",
        usual_cause="A pulsed signal was treated as CW, or `procedure.crest_factor` belongs to another signal.",
        part_1_clause="Annex B",
        part_2_clause="7.2.2.4",
    ),
    AuditRule(
        name="conv-f",
        description="The reported SAR must use the certificate's ConvF (conversion factor). The auditor infers a "
        "wrong ConvF from an error of the same ratio in both masses, so any other wrong factor looks just the same.",
        usual_cause="ConvF was left out or taken for another band or liquid, or the conductivity or the density is "
        "wrong.",
        part_1_clause="Annex B",
        part_2_clause="7.2.2.1",
    ),
    AuditRule(
        name="conductivity",
        description="The reported SAR must use the liquid's measured conductivity.",
        usual_cause="The target's conductivity was used in place of the measured one.",
        part_1_clause="6.1.1",
        part_2_clause="6.1.1",
    ),
    AuditRule(
        name="norm",
        description="The reported SAR must divide each sensor's voltage by that sensor's own Norm.",
        usual_cause="The Norms are in the wrong order, or one sensor's Norm was used for all three.",
        part_1_clause="Annex B",
        part_2_clause="7.2.2.1",
    ),
    AuditRule(
        name="boundary",
        description="The reported SAR must be compensated for the boundary effect, which makes a probe read high near "
        "the shell.",
        usual_cause="Point SAR was not divided by `boundary_factor`, or `procedure.compensate_boundary` is false.",
        part_1_clause="Annex B",
        part_2_clause="7.2.2.6",
    ),
    AuditRule(
        name="sensor-offset",
        description="The reported SAR must place each reading at the sensors, which lie behind the probe's tip.",
        usual_cause="The robot's position of the tip was used without adding the certificate's `sensor_offset_mm`.",
        part_1_clause="6.4",
        part_2_clause="7.2.3.3",
    ),
    AuditRule(
        name="extrapolation",
        description="The reported SAR must be extrapolated from a zoom scan's first layer to the shell's inner "
        "surface.",
        usual_cause="The first layer was taken to be the surface, or its values were held constant up to the surface.",
        part_1_clause="6.4",
        part_2_clause="6.4",
    ),
)

# The auditor reports these only for the figures that it is given. See `figures`.
_FIGURE_RULES = (
    AuditRule(
        name="reported-drift",
        description="The reported drift must be the last reference reading over the first, in dB.",
        usual_cause="The drift was not calculated from the two reference readings.",
        table="drift",
    ),
    AuditRule(
        name="corrected-sar",
        description="The corrected SAR must be within 1 % of the reported SAR times a liquid correction that the rule "
        "set allows (IEC 62209-2, Annex F).",
        usual_cause="The corrected SAR was scaled by a factor that is no liquid correction.",
        table="liquid",
    ),
    AuditRule(
        name="normalised-sar",
        description="The reported power must be within 0.25 dB of the power that was set, and the normalised SAR must "
        "be the corrected SAR divided by that power. A reported target must be the source's, and a deviation must "
        "follow from it.",
        usual_cause="The SAR was normalised by another power than the one that was set.",
        table="system_check",
    ),
    AuditRule(
        name="peak-location",
        description="A cube at the reported place must hold at least 95 % of the highest cube's SAR.",
        usual_cause="The place is that of the zoom scan's centre or of another peak, or is not in the phantom's "
        "coordinates.",
        part_1_clause="6.4",
        part_2_clause="6.4",
    ),
    AuditRule(
        name="reported-resolution",
        description="The reported M2/M1 must be within 3 points of the zoom scan's, and the reported 3 dB distance "
        "within 0.5 mm and half the diagonal of a grid cell.",
        usual_cause="The figure was not taken at the measured maximum, or comes from another zoom scan.",
        table="zoom_scan",
    ),
)

AUDIT_RULES: dict[str, AuditRule] = {
    rule.name: rule for rule in (*_SCAN_RULES, *_PROBE_RULES, *_READING_RULES, *_RESULT_RULES, *_FIGURE_RULES)
}
