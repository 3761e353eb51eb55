"""The wording that the console, the report and the workbook share for a stored uncertainty budget."""

from typing import Any

_VARIATIONS = {
    "fixed": "Fixed for one lab",
    "daily": "New from day to day",
    "partly": "Partly fixed and partly new",
}


def input_value(value: Any) -> str:
    """Return the value of a row's input as text."""
    if isinstance(value, list):
        return ", ".join(map(input_value, value))
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def remark(row: dict[str, Any]) -> str:
    """Return what a reader should know of a row besides its inputs, or "" if there is nothing."""
    remarks = [row["note"]] if row["note"] else []
    if row["echoes_input"]:
        remarks.append("the simulation only hands back its inputs")
    if row["assumed"] and not row["inputs"]:
        remarks.append("assumed: the standard's limit or a typical value")
    if row["evidence"]:
        remarks.append(f"evidence: {row['evidence']}")
    return "; ".join(remarks)


def rows_by_variation(variations: dict[str, str]) -> list[tuple[str, str]]:
    """Return each way in which a row may vary within one lab, with the names of the rows that vary so."""
    return [
        (label, ", ".join(key.replace("_", " ") for key, its in variations.items() if its == variation) or "none")
        for variation, label in _VARIATIONS.items()
    ]


def summary(record: dict[str, Any]) -> list[str]:
    """Return sentences that say whether a budget is incomplete, and how much of it rests on assumptions."""
    sentences = []
    if not record["complete"]:
        sentences.append("The budget is incomplete: its totals leave out the rows that are not assessed.")
    if record["assumed_variance_1g_percent"] is not None:
        sentences.append(
            f"Rows with an assumed input make up {record['assumed_variance_1g_percent']:.0f} % of the 1 g variance. "
            f"Rows that only hand back their inputs make up {record['echoed_variance_1g_percent']:.0f} %."
        )
    return sentences
