"""The workbook of a budget recalculates to the budget's own totals, and belongs to the stored result."""

import ast
import math
import re
import zipfile

import openpyxl
import pytest
from scipy.special import betaincinv

from sartwin.fdtd import InputError
from sartwin.twin import load_scenario, uncertainty
from sartwin.twin.measurement.evaluation.gum import Term, combine
from sartwin.twin.reports.budget_workbook import write_workbook
from sartwin.twin.storage import records
from sartwin.twin.studies.budget_inputs import RowInput
from sartwin.twin.studies.budget_result import Budget, RowResult

USERS_TEXT = '=HYPERLINK("a.pdf")\x07'


def numbers(arguments):
    values = (value for argument in arguments for value in (argument if isinstance(argument, list) else [argument]))
    return [value for value in values if isinstance(value, int | float)]


FUNCTIONS = {
    "ABS": abs,
    "SQRT": math.sqrt,
    "SUM": lambda *arguments: sum(numbers(arguments)),
    "SUMSQ": lambda *arguments: sum(value**2 for value in numbers(arguments)),
    "COUNT": lambda *arguments: len(numbers(arguments)),
    "COUNTIF": lambda values, wanted: values.count(wanted),
    "ISNUMBER": lambda value: bool(numbers([value])),
    "BETAINV": lambda probability, a, b: float(betaincinv(a, b, probability)),
}


def calculate(sheet, address):
    """Return a cell's value, by evaluating its formula as the Python expression that it nearly is."""
    if ":" in address:
        return [calculate(sheet, cell.coordinate) for (cell,) in sheet[address]]
    cell = sheet[address]
    if cell.data_type != "f":
        return cell.value
    source = re.sub(r"\b[A-Z]\d+(:[A-Z]\d+)?", r'cell("\g<0>")', cell.value[1:]).replace("^", "**").replace("=", "==")

    def value_of(node):
        if getattr(getattr(node, "func", None), "id", None) == "IF":  # which evaluates only the branch that it takes
            return value_of(node.args[1 if value_of(node.args[0]) else 2])
        names = FUNCTIONS | {"cell": lambda other: calculate(sheet, other)}
        return eval(compile(ast.Expression(node), address, "eval"), names)

    return value_of(ast.parse(source, mode="eval").body)


def line_of(sheet, label):
    return next(cell.row for cell in sheet["A"] if str(cell.value).startswith(label))


def totals(sheet, column):
    labels = ("Combined", "Effective", "Coverage", "Expanded", "The budget is")
    return [calculate(sheet, f"{column}{line_of(sheet, label)}") for label in labels]


def budget(dof):
    terms = [
        (Term("probe_calibration", 12, k=2),) * 2,
        (Term("other_a", 14, "triangular", -1.5, dof), Term("other_a", 3, "triangular", 0.5, dof)),
        (Term("conductivity_temperature", 3, "rectangular", 0.78), Term("", 3, "rectangular", 0.71)),
        (Term("drift", 2, "u-shaped"),) * 2,
    ]
    inputs = (RowInput(USERS_TEXT, USERS_TEXT, "given"),)
    rows = [RowResult(pair[0].name, "7.2", "given", pair, None, None, inputs, note=USERS_TEXT) for pair in terms]
    return Budget([*rows, RowResult("device_holder", "7.2", "not assessed", None, None, None)], 4, 1.0)


def sheet_of(budget, path):
    write_workbook(budget.to_dict() | {"table": "Table 5"}, path)
    return openpyxl.load_workbook(path)["Budget"]


@pytest.mark.parametrize("dof", [2, math.inf])
def test_the_formulas_give_the_totals_of_gtc(tmp_path, dof):
    sheet = sheet_of(budget(dof), tmp_path / "b.xlsx")
    for column, total in zip("JK", budget(dof).totals, strict=True):
        expected = [total.u_percent, "∞" if math.isinf(dof) else total.dof, total.k, total.expanded_percent]
        assert totals(sheet, column) == pytest.approx([*expected, "INCOMPLETE"])
    order = ("Measurement", "probe cal", "Test sample", "drift", "device holder", "Phantom", "conduct", "other a")
    lines = [line_of(sheet, label) for label in order]
    assert lines == sorted(lines)


def test_filling_in_a_row_completes_the_budget_and_moves_its_totals(tmp_path):
    sheet = sheet_of(budget(2), tmp_path / "b.xlsx")
    for column, value in zip("DGHL", (9, 1, 1, 5), strict=True):
        sheet[f"{column}{line_of(sheet, 'device holder')}"] = value
    total = combine([*(row.terms[0] for row in budget(2).rows if row.terms), Term("", 9, dof=5)])
    assert totals(sheet, "J") == pytest.approx([*total, total.expanded_percent, "complete"])


def test_a_users_text_is_stored_as_text(tmp_path):
    sheet = sheet_of(budget(2), tmp_path / "b.xlsx")
    assert sheet[f"O{line_of(sheet, 'drift')}"].value.startswith("=HYPERLINK")
    with zipfile.ZipFile(tmp_path / "b.xlsx") as archive:
        xml = "".join(archive.read(f"xl/worksheets/sheet{n}.xml").decode() for n in (1, 2))
    assert "<f>SQRT(" in xml
    assert "<f>HYPERLINK" not in xml


@pytest.mark.slow
def test_the_workbook_belongs_to_the_stored_budget(tmp_path):
    def save(**options):
        scenario = load_scenario("system-check-2450", {"errors.all": False})
        uncertainty(scenario, trials=2, processes=1, out=tmp_path, **options)

    workbook = tmp_path / "budget.xlsx"
    workbook.write_text("the user's own")
    with pytest.raises(InputError, match="belongs to no budget"):
        save()
    assert workbook.read_text() == "the user's own"
    save(overwrite=True)
    save()
    assert list(records.open_record(tmp_path, "budget")["files_sha256"]) == ["budget.xlsx"]
    workbook.write_bytes(workbook.read_bytes() + b"edited")
    with pytest.raises(InputError, match=r"budget\.xlsx: it has been cut short or changed"):
        save()
    records.discard(tmp_path, "budget")
    assert not workbook.exists()
