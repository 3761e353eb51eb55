"""The budget's formulas and statistics, against the standard's examples and closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sartwin.twin.measurement.evaluation.gum import Term, combine
from sartwin.twin.studies import formulas, statistics
from sartwin.twin.studies.trials import balanced_draws


def test_terms_combine_as_in_table_2_of_the_standard():
    total = combine(
        [
            Term("repeatability", 5.2, dof=4),
            Term("reference liquid", 3.0, "rectangular", dof=4),
            Term("analyser", 0.5, "rectangular"),
            Term("cable", 0.5, "u-shaped"),
        ]
    )
    assert (total.u_percent, round(total.dof)) == (pytest.approx(5.50, abs=0.005), 5)


def test_effective_degrees_of_freedom_match_the_standards_examples():
    rest = Term("the rest", math.sqrt(14.5**2 - 7**2))
    many, few = (combine([rest, Term("positioning", u, dof=dof)]) for u, dof in ((7, 4), (9, 3)))
    assert (round(many.dof), many.expanded_percent) == (74, pytest.approx(29))
    assert (round(few.u_percent, 1), round(few.dof)) == (15.6, 27)
    assert few.k == pytest.approx(2.05, abs=0.005)  # Student's t; the standard prints 2.11


def test_integration_time_and_shell_formulas_match_the_standards_examples():
    assert formulas.integration_of_frames([(0.020, 2 / 3)], 0.2) == pytest.approx(6.67, abs=0.005)
    assert formulas.integration_of_frames([(0.0046, 7 / 8), (0.120, 1 / 26)], 0.2) == pytest.approx(4.32, abs=0.005)
    assert formulas.shell(0.2, 5) == pytest.approx(8.16)


@given(seed=st.integers(0, 2**40), count=st.integers(4, 80))
def test_balanced_draws_give_exact_linear_variances(seed, count):
    draws = np.array(balanced_draws(seed, count))
    weights = np.arange(1.0, draws.shape[1] + 1)
    assert (draws @ weights).mean() == pytest.approx(0, abs=1e-9)
    assert (draws @ weights).std() == pytest.approx(np.linalg.norm(weights))


def test_sampling_errors_match_the_scatter_of_repeated_studies():
    studies = [statistics.summarise(errors[:, 0]) for errors in np.random.default_rng(0).normal(1, 3, (300, 1000, 2))]
    for key in ("mean", "std", "interval"):
        values = np.array([getattr(study, key) for study in studies])
        errors = np.array([getattr(study, f"{key}_error") for study in studies])
        assert errors.mean(axis=0) == pytest.approx(values.std(axis=0), rel=0.15)
    assert values.mean(axis=0) == pytest.approx([1 - 5.88, 1 + 5.88], abs=0.05)


def test_sobol_indices_of_a_product_match_their_closed_form():
    a, b = np.random.default_rng(0).normal(size=(2, 2, 8192))
    x, y = statistics.sobol(a[0] * (1 + a[1]), b[0] * (1 + b[1]), {"x": b[0] * (1 + a[1]), "y": a[0] * (1 + b[1])})
    assert [x.first_order, x.total, y.first_order, y.total] == pytest.approx([0.5, 1, 0, 0.5], abs=0.07)
