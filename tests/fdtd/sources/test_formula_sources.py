"""A source whose field comes from a formula cannot give a wrong field, or a row of 0 %, unnoticed."""

import math

import numpy as np
import pytest

from sartwin.fdtd import InputError
from sartwin.fdtd.sources.plane_wave import PlaneWave
from sartwin.fdtd.sources.reference_functions import ReferenceFunction
from sartwin.fdtd.sources.registry import index_by_kind
from sartwin.fdtd.sources.samples import FieldSamples
from sartwin.fdtd.sources.tolerances import (
    TYPICAL,
    InverseSquare,
    NotApplicable,
    SourceBudget,
    SourceDefinitionError,
    Tolerance,
)
from sartwin.twin import Scenario
from sartwin.twin.config.source_drive import _with_drive
from sartwin.twin.studies.response_surface import factors_of, fit_surface, solve_response

AXIS = np.arange(4.0)
SAR = np.ones((4, 4, 4))
SAMPLES = {"nodes_mm": [AXIS] * 3, "values": SAR, "normalisation": "forward"}


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"nodes_mm": [AXIS[::-1], AXIS, AXIS]}, SourceDefinitionError, "rising coordinates"),
        ({"values": SAR[1:]}, SourceDefinitionError, r"shaped \(4, 4, 4\) for SAR"),
        ({"values": SAR * 1j}, SourceDefinitionError, "need three components"),
        ({"normalisation": "incident"}, SourceDefinitionError, "one of accepted, forward"),
        ({"amplitude": "pk"}, SourceDefinitionError, "one of rms, peak"),
        ({"power_w": 0}, SourceDefinitionError, "above 0"),
        ({"values": SAR * math.nan}, InputError, "not finite"),
        ({"values": -SAR}, InputError, "no SAR above 0"),
    ],
)
def test_unusable_samples_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        FieldSamples(**SAMPLES | change)


def surface_of(**source):
    scenario = Scenario(frequency_mhz=2450, source=source)
    return fit_surface(
        scenario.scene, factors_of(scenario), lambda scenes: np.array([solve_response(s, False) for s in scenes])
    )


def give_the_plane_wave_a_tolerance(monkeypatch, key, width):
    budget = SourceBudget(
        tolerances=(Tolerance(name="size", key=key, row="real_source", width=width, min_step=1),),
        moves_with_shell=NotApplicable("it has no body"),
        **dict.fromkeys(["device_holder", "device_positioning", "real_source", "source_distance"], TYPICAL),
    )
    monkeypatch.setattr(PlaneWave, "budget", lambda self: budget)


def test_a_tolerance_of_a_formula_is_simulated(monkeypatch):
    give_the_plane_wave_a_tolerance(monkeypatch, "area_mm2", "source_length_percent")
    assert surface_of(kind="plane-wave").gains({"size": 1}) == pytest.approx(1 / 1.01, rel=1e-4)


def test_a_tolerance_that_the_formula_ignores_is_refused(monkeypatch):
    give_the_plane_wave_a_tolerance(monkeypatch, "area_mm2", "source_length_percent")
    sample_field = PlaneWave.sample_field
    monkeypatch.setattr(PlaneWave, "sample_field", lambda self, context: sample_field(PlaneWave(), context))
    with pytest.raises(SourceDefinitionError, match=r"source\.area_mm2 changes nothing"):
        surface_of(kind="plane-wave")


def test_a_formula_that_ignores_the_shell_must_say_so(monkeypatch):
    monkeypatch.setattr(ReferenceFunction, "depends_on_phantom", True)
    with pytest.raises(SourceDefinitionError, match="set depends_on_phantom = False"):
        surface_of(kind="reference-function", function="part2-f3")


def test_a_source_cannot_take_a_key_of_the_bench():
    class Powered(PlaneWave):
        power_w: float = 3.0

    with pytest.raises(SourceDefinitionError, match=r"already has the key source\.power_w"):
        _with_drive(Powered)


def test_the_outline_must_be_a_property():
    class Outlined(PlaneWave):
        def outline_mm(self):
            return 40.0, 40.0

    with pytest.raises(SourceDefinitionError, match="outline_mm as a property"):
        index_by_kind([Outlined])


def test_a_budget_method_that_returns_nothing_is_refused(monkeypatch):
    monkeypatch.setattr(PlaneWave, "budget", lambda self: None)
    with pytest.raises(SourceDefinitionError, match="must return a SourceBudget"):
        surface_of(kind="plane-wave")


@pytest.mark.parametrize("distance_mm", [0, -10, math.inf])
def test_the_inverse_square_law_needs_a_distance(distance_mm):
    with pytest.raises(SourceDefinitionError, match="needs a distance above 0"):
        InverseSquare(distance_mm)


def test_a_source_that_holds_the_liquid_has_no_tolerance_of_the_shell():
    scenario = Scenario(frequency_mhz=1800, source={"kind": "calibration-guide"}, solver={"engine": "closed-form"})
    assert set(factors_of(scenario)) == {"permittivity", "conductivity"}
