"""The order of work in a campaign: power exclusions, test plans, scaling, repeats and simultaneous bands."""

from dataclasses import replace

from sartwin.twin.campaigns import exclusions
from sartwin.twin.campaigns.cases import Case, Cases, at_head, by_phantom
from sartwin.twin.campaigns.plans import Plan
from sartwin.twin.campaigns.repeats import Repeats, needs_repeat
from sartwin.twin.campaigns.results import CampaignResults, CaseResult, MeasurementBackend, PeakSar
from sartwin.twin.campaigns.simultaneous import CombinedSar, SimultaneousAssessment
from sartwin.twin.config.campaign import Band, Mode
from sartwin.twin.measurement.rules.campaign_tables import RepeatRules


class CampaignSequencer(CampaignResults):
    """Runs a campaign on a measurement backend, and holds its results.

    Attributes:
        combined: The SAR of each group of simultaneous bands, in each state and position.
        repeats: The measurements that were repeated to show their variability.
        notes: Explanations of the cases that were left out or scaled.
    """

    def __init__(self, cases: Cases, backend: MeasurementBackend) -> None:
        super().__init__(cases, backend)
        self._plans: list[Plan] = []
        self._scaled_modes: list[tuple[Band, Mode]] = []
        self.combined: list[CombinedSar] = []
        self.repeats: list[Repeats] = []
        self.notes: list[str] = []

    def run(self, *, simultaneous: bool = True) -> None:
        """Make every measurement that the rules require. Without `simultaneous`, each band is tested only alone."""
        settings = self._settings
        for band in settings.bands:
            if band.max_use_w <= exclusions.exclusion_threshold_w(self._cases, band):
                # The SAR is highest if one cube absorbs all the power.
                self.excluded[band.name] = 1e3 * band.max_use_w / settings.mass_g
            else:
                self._test_band(band)

        groups = self._simultaneous_groups() if simultaneous else []
        for band_names in groups:
            self._review_exclusions(band_names)
        assessments = [SimultaneousAssessment(self._cases, self, band_names) for band_names in groups]
        self._follow_up(assessments)
        self.combined = [combined for assessment in assessments for combined in assessment.combine()]
        self.notes += dict.fromkeys(note for plan in self._plans for note in plan.notes)
        self._note_exclusions_and_scaling()

    def _simultaneous_groups(self) -> list[tuple[str, ...]]:
        groups = []
        for group in self._settings.simultaneous:
            overlap = f"{' + '.join(group.bands)}: the overlap of {group.overlap_s or 0:g} s"
            if exclusions.is_handover(self._cases, group):
                self.notes.append(f"{overlap} is a module's handover, so the bands are not combined")
                continue
            if group.overlap_s is not None:
                self.notes.append(f"{overlap} counts as simultaneous, as only a module's short handover is exempt")
            groups.append(group.bands)
        return groups

    def _follow_up(self, assessments: list[SimultaneousAssessment]) -> None:
        """Apply every rule again until no result changes, as a full scan or a repeat can cross a threshold."""
        previous: dict[Case, tuple[str, PeakSar]] = {}
        while previous != (present := {case: (result.method, result.sar) for case, result in self.results.items()}):
            previous = present
            for plan in self._plans:
                plan.run()
            self._scale_results()
            for assessment in assessments:
                assessment.follow_up()
            self.confirm_fast_results()
            self._repeat_highest_measurements()
            self._scale_results()

    def _test_band(self, band: Band) -> None:
        """Measure a band's modes, except those whose results can be scaled from another mode's."""
        modes = {mode.name: mode for mode in band.modes}
        scalable = [
            mode
            for mode in band.modes
            if mode.scaled_from
            and all(
                exclusions.may_scale(band, mode, modes[mode.scaled_from], rules.campaign.scaling)
                for rules in self._cases.rules_of(band)
            )
        ]
        self._run_plans(band, [mode for mode in band.modes if mode not in scalable])
        for mode in scalable:
            if self._scaling_is_valid(band, mode, modes[mode.scaled_from]):
                self._scaled_modes.append((band, mode))
            else:
                self._run_plans(band, [mode])
        self._scale_results()

    def _run_plans(self, band: Band, modes: list[Mode]) -> None:
        """In each state, run one plan for the head positions and one for the body positions."""
        for state in self._cases.states:
            for positions in by_phantom(self._cases.positions_of(band)):
                if self._settings.device == "microphone" and len(positions) > 1:
                    cases = [Case(band.name, modes[0].name, state, name, band.centre_mhz) for name in positions]
                    positions = [self._strongest_direction(cases)]
                self._plans.append(Plan(self._cases, band, modes, state, positions, self._measure_for_plan))
                self._plans[-1].run()

    def _measure_for_plan(self, case: Case, reason: str, *, step_1: bool = False) -> float:
        """Measure a case, and return the highest SAR that it stands for: its own, or that of a mode scaled from it."""
        mode = self._cases.mode(case)
        scaled_w = [
            other.use_w
            for band, other in self._scaled_modes
            if (band.name, other.scaled_from) == (case.band, mode.name)
        ]
        return self.measure(case, reason, step_1=step_1) * (max([mode.use_w, *scaled_w]) / mode.use_w)

    def _strongest_direction(self, cases: list[Case]) -> str:
        """Return the position of the case with the highest fast scan. These scans are not kept as results."""
        case = max((self.backend.measure(case, "direction", fast=True) for case in cases), key=self.sar).case
        self.notes.append(f"{case.band}: fast scans in {len(cases)} directions found {case.position} the strongest")
        return case.position

    def _scaling_is_valid(self, band: Band, mode: Mode, measured_mode: Mode) -> bool:
        """Return whether a measured mode's results may be scaled to another mode (IEC 62209-2, L.3).

        Scaling is valid if both modes give the same SAR per watt at the peak of the measured mode's worst case.
        """
        results = [result for result in self.band_results(band.name) if result.case.mode == measured_mode.name]
        if not results:
            return False
        worst = max(results, key=self.sar)
        measured_per_watt = self.backend.spot_check(worst.case, worst.peak_mm) / measured_mode.power_w
        per_watt = self.backend.spot_check(worst.case._replace(mode=mode.name), worst.peak_mm) / mode.power_w
        difference_percent = 100 * abs(per_watt / measured_per_watt - 1)
        tables = [rules.campaign.scaling for rules in self._cases.rules_of(band)]
        is_valid = all(table and difference_percent <= table.max_error_percent for table in tables)
        self.notes.append(
            f"{band.name}, {mode.name}: its SAR per watt is {difference_percent:.1f} % from that of "
            f"{measured_mode.name}, so it is {'scaled' if is_valid else 'measured in full'}"
        )
        return is_valid

    def _scale_results(self) -> None:
        """Derive each scaled mode's results from those of its measured mode, except where it has been measured."""
        for band, mode in self._scaled_modes:
            for result in self.band_results(band.name):
                case = result.case._replace(mode=mode.name)
                was_measured = case in self.results and self.results[case].method != "scaled"
                if result.case.mode == mode.scaled_from and not was_measured:
                    scaled = result.scaled(mode.use_w / self._cases.mode(result.case).use_w)
                    self.results[case] = replace(scaled, case=case, method="scaled", reason=f"from {mode.scaled_from}")

    def _measured_1g_w_per_kg(self, result: CaseResult) -> float:
        return result.sar.sar_1g_w_per_kg / self._cases.mode(result.case).scale_factor

    def _repeat_highest_measurements(self) -> None:
        """Repeat each band's highest measurement at the head and at the body, where the rules ask for that."""
        for band in self._settings.bands:
            for position, *_ in by_phantom(self._cases.positions_of(band)):
                rules = self._cases.plan_rules(position).repeats
                measured = [
                    result
                    for result in self.band_results(band.name)
                    if result.method != "scaled" and at_head(result.case.position) == at_head(position)
                ]
                if rules and measured:
                    self._repeat(max(measured, key=self._measured_1g_w_per_kg), rules)

    def _repeat(self, original: CaseResult, rules: RepeatRules) -> None:
        """Repeat a measurement as often as the rules require, and keep the highest result."""
        case = original.case
        was_repeated = any(repeats.case == case for repeats in self.repeats)
        if was_repeated or not needs_repeat([self._measured_1g_w_per_kg(original)], rules):
            return
        if original.fast_u_percent:  # only full scans are compared; the next pass takes up the new result
            self.repeat_with_full_scan(case, "a fast result that needs a repeat")
            return
        results = [original]
        while needs_repeat(values := [self._measured_1g_w_per_kg(result) for result in results], rules):
            results.append(self.backend.measure(case, "the highest of its repeats", fast=False))
        self.repeats.append(Repeats(case, values))
        self.results[case] = replace(
            max(results, key=self.sar),
            failed_checks={name: detail for result in results for name, detail in result.failed_checks.items()},
            warnings=tuple(dict.fromkeys(warning for result in results for warning in result.warnings)),
        )

    def _review_exclusions(self, band_names: tuple[str, ...]) -> None:
        """Test each excluded band that is over the lower threshold that applies beside simultaneous transmitters."""
        others_w_per_kg = sum(self._highest_sar(name) for name in band_names if name not in self.excluded)
        excluded_bands = [self._cases.bands[name] for name in band_names if name in self.excluded]
        for band in excluded_bands:
            if band.max_use_w > exclusions.exclusion_threshold_w(self._cases, band, others_w_per_kg):
                del self.excluded[band.name]
                self._test_band(band)
            others_w_per_kg += self._highest_sar(band.name)

    def _highest_sar(self, band_name: str) -> float:
        if band_name in self.excluded:
            return self.excluded[band_name]
        return max(map(self.sar, self.band_results(band_name)))

    def _note_exclusions_and_scaling(self) -> None:
        self.notes += [
            f"{name}: not measured, as its power is under the exclusion threshold (IEC 62209-2, K.2)"
            for name in self.excluded
        ]
        self.notes += [
            f"{band.name}, {mode.name}: its results are scaled by {mode.scale_factor:.4g}, to its power in use"
            for band in self._settings.bands
            for mode in band.modes
            if mode.use_w != mode.power_w and band.name not in self.excluded
        ]
