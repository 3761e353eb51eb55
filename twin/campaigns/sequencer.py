"""The order of work in a campaign: power exclusions, test plans, scaling between modes, and simultaneous bands."""

from dataclasses import replace

from sartwin.twin.campaigns import exclusions
from sartwin.twin.campaigns.cases import Cases, at_head
from sartwin.twin.campaigns.plans import Case, Plan
from sartwin.twin.campaigns.results import CampaignResults, MeasurementBackend
from sartwin.twin.campaigns.simultaneous import CombinedSar, SimultaneousAssessment
from sartwin.twin.config.campaign import Band, Mode


class CampaignSequencer(CampaignResults):
    """Runs a campaign on a measurement backend, and holds its results.

    Attributes:
        combined: The SAR of each group of simultaneous bands, in each state and position.
        notes: Explanations of the cases that were left out or scaled.
    """

    def __init__(self, cases: Cases, backend: MeasurementBackend) -> None:
        super().__init__(cases.settings, backend)
        self._cases = cases
        self.combined: list[CombinedSar] = []
        self.notes: list[str] = []

    def run(self) -> None:
        """Make every measurement that the rules require."""
        settings = self._settings
        for band in settings.bands:
            if band.max_use_w <= exclusions.exclusion_threshold_w(settings):
                # The SAR is highest if one cube absorbs all the power.
                self.excluded[band.name] = 1e3 * band.max_use_w / settings.mass_g
            else:
                self._test_band(band)

        groups = [group.bands for group in settings.simultaneous if exclusions.is_simultaneous(settings, group)]
        for band_names in groups:
            self._review_exclusions(band_names)
        assessments = [SimultaneousAssessment(self._cases, self, band_names) for band_names in groups]
        for assessment in assessments:
            assessment.follow_up()
        self.confirm_fast_results()
        self.combined = [combined for assessment in assessments for combined in assessment.combine()]
        self.confirm_fast_results()  # combining by position may have measured more cases
        self._note_exclusions_and_scaling()

    def _test_band(self, band: Band) -> None:
        """Measure a band's modes, except those whose results can be scaled from another mode's."""
        modes = {mode.name: mode for mode in band.modes}
        scalable = [
            mode
            for mode in band.modes
            if mode.scaled_from and exclusions.may_scale(band, mode, modes[mode.scaled_from])
        ]
        self._run_plans(band, [mode for mode in band.modes if mode not in scalable])
        for mode in scalable:
            if not self._try_scaling(band, mode, modes[mode.scaled_from]):
                self._run_plans(band, [mode])

    def _run_plans(self, band: Band, modes: list[Mode]) -> None:
        """In each state, run one plan for the head positions and one for the body positions."""
        head_positions = [name for name in self._cases.positions if at_head(name)]
        body_positions = [name for name in self._cases.positions if not at_head(name)]
        for state in self._cases.states:
            for positions in filter(None, (head_positions, body_positions)):
                if self._settings.device == "microphone" and len(positions) > 1:
                    cases = [Case(band.name, modes[0].name, state, name, band.centre_mhz) for name in positions]
                    positions = [self._strongest_direction(cases)]
                plan = Plan(self._settings, band, modes, state, positions, self.measure)
                plan.run()
                self.notes += [note for note in plan.notes if note not in self.notes]

    def _strongest_direction(self, cases: list[Case]) -> str:
        """Return the position of the case with the highest fast scan. These scans are not kept as results."""
        case = max((self.backend.measure(case, "direction", fast=True) for case in cases), key=self.sar).case
        self.notes.append(f"{case.band}: fast scans in {len(cases)} directions found {case.position} the strongest")
        return case.position

    def _try_scaling(self, band: Band, mode: Mode, measured_mode: Mode) -> bool:
        """Scale a measured mode's results to another mode, and return whether that was valid (IEC 62209-2, L.3).

        Scaling is valid if both modes give the same SAR per watt at the peak of the measured mode's worst case.
        """
        results = [result for result in self.band_results(band.name) if result.case.mode == measured_mode.name]
        if not results:
            return False
        worst = max(results, key=self.sar)
        measured_per_watt = self.backend.spot_check(worst.case, worst.peak_mm) / measured_mode.power_w
        per_watt = self.backend.spot_check(worst.case._replace(mode=mode.name), worst.peak_mm) / mode.power_w
        difference_percent = 100 * abs(per_watt / measured_per_watt - 1)
        is_valid = difference_percent <= exclusions.MAX_SCALING_ERROR_PERCENT
        self.notes.append(
            f"{band.name}, {mode.name}: its SAR per watt is {difference_percent:.1f} % from that of "
            f"{measured_mode.name}, so it is {'scaled' if is_valid else 'measured in full'}"
        )
        if is_valid:
            for result in results:
                case = result.case._replace(mode=mode.name)
                scaled = result.scaled(mode.use_w / measured_mode.use_w)
                self.results[case] = replace(scaled, case=case, method="scaled", reason=f"from {measured_mode.name}")
        return is_valid

    def _review_exclusions(self, band_names: tuple[str, ...]) -> None:
        """Test each excluded band that is over the lower threshold that applies beside simultaneous transmitters."""
        others_w_per_kg = sum(self._highest_sar(name) for name in band_names if name not in self.excluded)
        excluded_bands = [self._cases.bands[name] for name in band_names if name in self.excluded]
        for band in excluded_bands:
            if band.max_use_w > exclusions.exclusion_threshold_w(self._settings, others_w_per_kg):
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
            f"{band.name}, {mode.name}: its results are scaled by {mode.use_w / mode.power_w:.3g}, to its power in use"
            for band in self._settings.bands
            for mode in band.modes
            if mode.use_w != mode.power_w and band.name not in self.excluded
        ]
