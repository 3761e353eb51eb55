"""Benchmarks of the comparison between labs, and of the bench preset's budget against the 20 % that real labs state.

Give `agreement` or `preset` as an argument to run only that part.
"""

import sys
import time

import numpy as np

from sartwin.twin import compare, load_scenario, uncertainty

SCENARIO = "system-check-2450"
PRESET = "commercial-2.5mm"
LABS = 300
SMALLEST_ROW_PERCENT = 0.7  # smaller rows are combined into one line


def agreement() -> None:
    """Print how many sound simulated labs agree and pass, with each kind of budget, and ten labs' CPU time."""
    for budget in ("formulas", "simulated"):
        labs = compare(SCENARIO, labs=LABS, budget=budget, processes=1)["labs"]
        en = np.array([lab["en"] for lab in labs])
        start_s = time.process_time()
        compare(SCENARIO, labs=10, budget=budget, processes=1)
        print(
            f"| `{budget}` | {labs[0]['expanded_1g_percent']:.1f} | {np.sqrt(np.mean(en**2)):.2f} "
            f"| {(abs(en) <= 1).sum()} | {sum(lab['passed'] for lab in labs)} | {time.process_time() - start_s:.1f} |"
        )


def preset() -> None:
    """Print the 1 g budgets of the default bench and of the preset, beside the preset's by the standard's formulas."""
    default = uncertainty(SCENARIO, trials=2, processes=1)
    report = uncertainty(load_scenario(SCENARIO, {"bench": PRESET}), trials=100, processes=1)
    default_u = {row["key"]: row["u_1g_percent"] for row in default["rows"]}
    lines = {
        row["key"]: np.array([default_u[row["key"]], row["u_1g_percent"], row["formula_u_1g_percent"]])
        for row in report["rows"]
    }
    small = [lines.pop(key) for key, values in list(lines.items()) if values.max() < SMALLEST_ROW_PERCENT]
    lines = dict(sorted(lines.items(), key=lambda line: line[1][1] ** 2 - line[1][2] ** 2))
    lines[f"the other {len(small)} rows"] = np.linalg.norm(small, axis=0)
    combined = np.linalg.norm(list(lines.values()), axis=0)
    gap = combined[2] ** 2 - combined[1] ** 2
    for key, (default_percent, preset_percent, formula_percent) in lines.items():
        share = 100 * (formula_percent**2 - preset_percent**2) / gap
        name = key.replace("_", " ").capitalize().replace("Sar", "SAR")
        print(f"| {name} | {default_percent:.1f} | {preset_percent:.1f} | {formula_percent:.1f} | {share:z.0f} |")
    print("| **Expanded, k = 2** | " + " | ".join(f"**{2 * u:.1f}**" for u in combined) + " | |")
    monte_carlo = report["monte_carlo"]
    print(
        f"Monte Carlo: {monte_carlo['mean_1g_percent']:+.1f} ± {monte_carlo['std_1g_percent']:.1f} %; "
        f"{monte_carlo['failed_checks']} of {monte_carlo['trials']} labs failed their own checks"
    )


if __name__ == "__main__":
    for part in (agreement, preset):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
