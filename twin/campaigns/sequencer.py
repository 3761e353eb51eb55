"""Takes a campaign through its exclusions, plans, scaling and sums, on anything that can measure a case."""

from sartwin.twin.campaigns import exclusions
from sartwin.twin.campaigns.cases import Cases, at_head
from sartwin.twin.campaigns.plans import Case, Plan
from sartwin.twin.campaigns.results import Ledger, Tester
from sartwin.twin.campaigns.simultaneous import Combined, Simultaneous
from sartwin.twin.config.campaign import Band, Mode


class CampaignSequencer(Ledger):
    def __init__(self, cases: Cases, tester: Tester) -> None:
        super().__init__(cases.settings, tester)
        self._cases = cases
        self.combined: list[Combined] = []
        self.notes: list[str] = []  # why cases were left out

    def carry_out(self) -> None:
        settings = self._settings
        for band in settings.bands:
            if band.most_w <= exclusions.available_w(settings):
                self.excluded[band.name] = 1e3 * band.most_w / settings.mass_g
            else:
                self._test(band)
        groups = [
            together.bands for together in settings.simultaneous if exclusions.is_simultaneous(settings, together)
        ]
        for names in groups:
            self._review_exclusions(names)
        sums = [Simultaneous(self._cases, self, names) for names in groups]
        for together in sums:
            together.follow_up()
        self.confirm_fast_results()
        self.combined = [entry for together in sums for entry in together.combine()]
        self.confirm_fast_results()  # of any cases that the spatial methods added
        self.notes += [f"{name}: not measured, as its power is under the threshold (K.2)" for name in self.excluded]
        self.notes += [
            f"{band.name}, {mode.name}: its results are scaled by {mode.use_w / mode.power_w:.3g}, to its power in use"
            for band in settings.bands
            for mode in band.modes
            if mode.use_w != mode.power_w and band.name not in self.excluded
        ]

    def _test(self, band: Band) -> None:
        by_name = {mode.name: mode for mode in band.modes}
        scalable = [m for m in band.modes if m.scaled_from and exclusions.may_scale(band, m, by_name[m.scaled_from])]
        self._plan(band, [mode for mode in band.modes if mode not in scalable])
        for mode in scalable:
            if not self._scale(band, mode, by_name[mode.scaled_from]):
                self._plan(band, [mode])

    def _plan(self, band: Band, modes: list[Mode]) -> None:
        exposures = [[name for name in self._cases.positions if at_head(name) == head] for head in (True, False)]
        for state in self._cases.states:
            for positions in filter(None, exposures):
                if self._settings.device == "microphone" and len(positions) > 1:
                    cases = [Case(band.name, modes[0].name, state, name, band.centre_mhz) for name in positions]
                    positions = [self._strongest(cases).position]
                plan = Plan(self._settings, band, modes, state, positions, self.measure)
                plan.carry_out()
                self.notes += [note for note in plan.notes if note not in self.notes]

    def _strongest(self, cases: list[Case]) -> Case:
        case = max((self.tester.measure(case, "direction", fast=True) for case in cases), key=self.sar).case
        self.notes.append(f"{case.band}: of {len(cases)} directions, fast scans found {case.position} the strongest")
        return case

    def _scale(self, band: Band, mode: Mode, measured: Mode) -> bool:
        """Scale one mode's results to another, if a reading of both at the worst case's peak bears that out."""
        known = [result for result in self.of_band(band.name) if result.case.mode == measured.name]
        if not known:
            return False
        worst = max(known, key=self.sar)
        first, second = (self.tester.spot(worst.case._replace(mode=m.name), worst.peak_mm) for m in (measured, mode))
        off = 100 * abs(second / mode.power_w / (first / measured.power_w) - 1)
        agrees = off <= exclusions.SCALING_PERCENT
        verdict = "scaled" if agrees else "measured in full"
        self.notes.append(f"{band.name}, {mode.name}: {off:.1f} % from {measured.name} for a watt, so it is {verdict}")
        for result in known if agrees else ():
            case, ratio = result.case._replace(mode=mode.name), mode.use_w / measured.use_w
            self.results[case] = result.scaled(ratio, case=case, method="scaled", why=f"from {measured.name}")
        return agrees

    def _review_exclusions(self, names: tuple[str, ...]) -> None:
        """Beside other transmitters there is less power to be had without a test."""
        others = sum(self._worst_of(name) for name in names if name not in self.excluded)
        for band in [self._cases.bands[name] for name in names if name in self.excluded]:
            if band.most_w > exclusions.available_w(self._settings, others):
                del self.excluded[band.name]
                self._test(band)
            others += self._worst_of(band.name)

    def _worst_of(self, name: str) -> float:
        return self.excluded.get(name) or max(map(self.sar, self.of_band(name)))
