"""Past system checks are tested against the budget's rows, by how each row varies within one lab."""

import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from sartwin.fdtd import InputError
from sartwin.twin import load_scenario, uncertainty
from sartwin.twin.formats.system_check_table import SystemCheckLog, read_system_checks
from sartwin.twin.measurement.evaluation.gum import Term
from sartwin.twin.studies import check_history
from sartwin.twin.studies.budget_result import RowResult, SimulatedError
from sartwin.twin.studies.budget_rows import BUDGET_ROWS


def row(key, percent, dof=math.inf):
    return RowResult(key, "", "given", (Term(key, percent, dof=dof),) * 2, None, None)


ROWS = [row("probe_calibration", 4), row("source_distance", 2)]


def history(deviations_percent, rows=ROWS):
    log = SystemCheckLog(50 * (1 + np.asarray(deviations_percent) / 100), ())
    return check_history.compare_with_budget(log, 50, rows)


def failed(deviations_percent):
    return [check.name for check in history(deviations_percent).checks() if not check.passed]


def test_the_rows_that_are_classed_exist():
    assert {row.key for row in BUDGET_ROWS} >= check_history._FIXED_ROWS | check_history._DAILY_ROWS


def test_the_limits_of_the_scatter_are_those_of_the_tables_of_chi_squared_and_f():
    eleven = np.linspace(-1, 1, 11)
    limits = history(eleven, [*ROWS, row("forward_power", 1.5)]).scatter_limits_percent
    assert limits == pytest.approx((2 * math.sqrt(3.247 / 10), 2.5 * math.sqrt(20.483 / 10)), rel=1e-3)
    _, limit = history(eleven, [row("drift", 2, dof=5)]).scatter_limits_percent
    assert limit == pytest.approx(2 * math.sqrt(6.619), rel=1e-3)


def test_labs_that_follow_the_budget_fail_as_rarely_as_the_confidence_says():
    rng = np.random.default_rng(1)
    failures = [name for _ in range(600) for name in failed(rng.normal(0, 4) + rng.normal(0, 2, 20))]
    assert 0.01 < failures.count("scatter") / 600 < 0.06
    assert 0.02 < failures.count("bias") / 600 < 0.07


def test_a_fixed_row_excuses_a_bias_but_no_scatter():
    alternating = np.tile([-1.0, 1.0], 10)
    assert failed(7 + 2 * alternating) == []
    assert failed(4 * alternating) == ["scatter"]  # although the combined uncertainty is 4.5 %
    assert failed(9 + 2 * alternating) == ["bias"]
    assert "scatter less" in next(history(0.2 * alternating).warnings())


def test_the_bias_of_a_simulated_daily_row_is_fixed():
    drift = RowResult("drift", "", "simulated", (Term("drift", 5),) * 2, (SimulatedError(-4, 3),) * 2, None)
    result = history([0, 0, 0], [drift])
    assert (result.most_scatter.u_percent, result.bias_uncertainty.u_percent) == (3, 4)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (
            "Input power (mW);Measured SAR 1g (W/kg);Target SAR 1g (W/kg)\n250;13,0;9\n100;5,1;9\n250;12,5;9",
            "",
        ),
        ("Forward power (dBm),SAR 1g (W/kg)\n30,52\n20,5.1\n10,0.5\n", ""),
        ("SAR 1 g (W/kg/W),SAR 10 g (W/kg/W)\n52,24\n51,24\n50,24\n", ""),
        ("day,sar_1g_w_per_kg\n1,13\n2,12.75\n3,12.5\n", "taken to be at source.power_w, 0.25 W"),
        ("power_w,1g SAR (mW/g)\n1,52\n1,n/a\n1,51\n1,50\n", "without a SAR are left out: 3"),
    ],
)
def test_a_log_is_normalised_to_one_watt(tmp_path, text, note):
    (tmp_path / "log.csv").write_text(text)
    log = read_system_checks(tmp_path / "log.csv", 0.25)
    assert log.sar_1g_w_per_kg == pytest.approx([52, 51, 50])
    assert note in "".join(log.notes)
    assert bool(note) == bool(log.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,sar_1g_w_per_kg\n1,13\n2,13\n", "at least 3 system checks"),
        ("day,sar_1g_w_per_kg\n1,13\n2,0\n3,13\n", "line 3: a system check needs"),
        ("power_w,sar_1g_w_per_kg\n1,13\n1,13\n,13\n", "line 4: a system check needs"),
        ("Power (dBm),sar_1g_w_per_kg\n24,13\n24,13\n9999,5\n", "line 4: a system check needs"),
        ("day,sar_10g_w_per_kg\n1,6\n2,6\n3,6\n", "sar_1g"),
    ],
)
def test_a_bad_log_is_refused(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_system_checks(tmp_path / "log.csv", 0.25)


@pytest.mark.parametrize(
    ("name", "keys"), [("battery-drift", {}), ("system-check-2450", {"uncertainty.table": "repeatability"})]
)
def test_a_budget_that_is_not_of_a_system_check_is_refused(name, keys):
    with pytest.raises(InputError, match="--system-checks: the"):
        uncertainty(load_scenario(name, keys), system_checks="log.csv")


@pytest.mark.slow
def test_the_command_fails_a_workbook_of_checks_that_scatter_too_much(sartwin):
    workbook = openpyxl.Workbook()
    for line in [("Power (mW)", "SAR 1g (W/kg)"), *((250, sar) for sar in (12.1, 14.1, 12.2, 14.0))]:
        workbook.active.append(line)
    workbook.save("log.xlsx")
    keys = "--set=errors.all=false", "--set=uncertainty.given.source_distance=3", "--trials=2", "--processes=1"
    done = sartwin("uncertainty", "system-check-2450", *keys, "--system-checks", "log.xlsx", "--out", "b")
    assert "FAILED  scatter" in done.stdout
    assert "passed  bias" in done.stdout
    assert "New from day to day: integration time, source distance." in done.stdout
    sartwin("report", "b")
    assert "New from day to day" in Path("b/report.html").read_text()
