"""Print the tables of docs/reference/validation.md.

`--meep` adds the comparison of the two engines, which takes minutes.
"""

import sys
from collections.abc import Iterable, Iterator

import numpy as np

from sartwin.fdtd import Scene, solve
from sartwin.fdtd.sources.standard_tables import DIPOLES, GUIDES, WAVEGUIDES
from sartwin.twin import load_scenario, run


def table(title: str, headings: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n### {title}\n\n| {headings} |\n" + "|---" * (headings.count("|") + 1) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def percent(values: Iterable[float], references: Iterable[float]) -> list[str]:
    return [f"{100 * (value / reference - 1):+z.1f}" for value, reference in zip(values, references, strict=True)]


def ohms(impedance: complex | None) -> str:
    return "" if impedance is None else f"{impedance.real:.0f} {impedance.imag:+z.0f}j"


def dipoles() -> Iterator[list[object]]:
    """Compare each reference dipole with IEC 62209-2 Table B.1."""
    errors = []
    for row in DIPOLES:
        field = solve(Scene(frequency_mhz=row.frequency_mhz, phantom={"shell_mm": row.shell_mm}))
        sar = (*field.peak_sar(), *field.sar_at([[0, 0, 0], [0, 20, 0]]))
        if row.frequency_mhz <= 3000:
            errors += [sar[0] / row.sar_1g - 1, sar[1] / row.sar_10g - 1]
        port = ohms(field.port.impedance_ohm), f"{field.port.return_loss_db:.0f}", f"{field.port.balance:.3f}"
        yield [row.frequency_mhz, row.shell_mm, f"{sar[0]:#.3g}", f"{sar[1]:#.3g}", *percent(sar, row[2:6]), *port]
    errors_percent = 100 * np.abs(errors)
    mean, worst = errors_percent.mean(), errors_percent.max()
    print(f"\nUp to 3000 MHz the mean absolute error is {mean:.1f} %, and the worst {worst:.1f} %.")


def construction() -> Iterator[list[object]]:
    """Show how the 1 g SAR depends on the dipole's balun, feed gap and spacer."""
    variants = {
        "as built in": {},
        "no balun": {"balun": False},
        "2 mm gap": {"gap_mm": 2},
        "no spacer": {"spacer": False},
        "10 × 10 mm spacer": {"spacer": {"length_mm": 10, "width_mm": 10}},
    }
    rows = [row for row in DIPOLES if row.frequency_mhz in (835, 1900, 2450, 3500, 5200, 5500, 5800)]
    for name, source in variants.items():
        sar = [solve(Scene(frequency_mhz=row.frequency_mhz, source=source)).peak_sar()[0] for row in rows]
        yield [name, *percent(sar, [row.sar_1g for row in rows])]


def convergence() -> Iterator[list[object]]:
    """Solve three dipoles on finer and finer meshes."""
    for mhz in (835, 1900, 2450):
        fields = [solve(Scene(frequency_mhz=mhz, solver={"refinement": r})) for r in (2 / 3, 1, 1.5, 2.25, 3)]
        yield [mhz, *("{:#.4g} / {:#.4g}".format(*field.peak_sar()) for field in fields)]


def waveguides() -> Iterator[list[object]]:
    """Compare the waveguide sources with IEC 62209-2 Table B.2."""
    z = np.linspace(0, 10, 51)
    for row in WAVEGUIDES:
        field = solve(load_scenario(f"waveguide-{row.frequency_mhz}").scene)
        slope, level = np.polyfit(z, np.log(field.sar_at([[0, 0, depth] for depth in z])), 1)
        per_forward_watt = np.array([*field.peak_sar(), np.exp(level)])
        published = (row.sar_1g, row.sar_10g, row.surface)
        yield [
            row.frequency_mhz,
            *(f"{sar:.1f}" for sar in field.peak_sar()),
            " / ".join(percent(per_forward_watt, published)),
            " / ".join(percent(per_forward_watt / field.port.accepted_w, published)),
            *percent([-2 / slope], [row.decay_mm]),
            f"{field.port.return_loss_db:.1f}",
        ]


def guides() -> Iterator[list[object]]:
    """Compare the SAR on each calibration waveguide's axis with the closed form."""
    for row in GUIDES:
        scene = load_scenario(f"probe-calibration-{row.frequency_mhz}").scene
        axis = [[0, 0, z] for z in np.linspace(5, 2 * row.penetration_depth_mm)]
        field = solve(scene)
        ratio = field.sar_at(axis) / solve(scene, engine="closed-form").sar_at(axis)
        yield [row.frequency_mhz, f"{100 * np.abs(ratio - 1).max():.1f}", f"{field.port.return_loss_db:.0f}"]


def engines() -> Iterator[list[object]]:
    """Compare Meep with yee on each kind of scene."""
    sam = {"frequency_mhz": 1900, "phantom": {"kind": "sam"}}
    body = {"permittivity": 53.1, "conductivity_s_per_m": 1.66}
    custom_dipole = {"length_mm": 55, "diameter_mm": 2.6, "spacing_mm": 14.3, "balun": False}
    for name, keys in {
        "835 MHz dipole": {"frequency_mhz": 835},
        "2450 MHz dipole": {"frequency_mhz": 2450},
        "2450 MHz, no balun": {"frequency_mhz": 2450, "source": {"balun": False}},
        "2450 MHz, tilted 8°": {"frequency_mhz": 2450, "source": {"tilt_deg": 8}},
        "2150 MHz, body liquid, own dipole": {"frequency_mhz": 2150, "liquid": body, "source": custom_dipole},
        "5500 MHz dipole": {"frequency_mhz": 5500},
        "5200 MHz waveguide": {
            "frequency_mhz": 5200,
            "source": {"kind": "waveguide"},
            "phantom": {"shell_permittivity": 2.56},
        },
        "1900 MHz dipole at SAM": sam | {"source": {"offset_x_mm": 55, "rotation_deg": 90}},
        "Monopole handset at the cheek": sam | {"source": {"kind": "handset"}},
        "Inverted-F handset at the cheek": sam | {"source": {"kind": "handset", "model": "inverted-f"}},
        "1800 MHz calibration guide": {"frequency_mhz": 1800, "source": {"kind": "calibration-guide"}},
    }.items():
        yee_field = solve(Scene(**keys))
        meep_field = solve(Scene(**keys, solver={"engine": "meep", "ranks": 2, "quality": "draft", "margin_mm": 30}))
        yield [
            name,
            *percent(meep_field.peak_sar(), yee_field.peak_sar()),
            *(ohms(f.port.impedance_ohm) for f in (yee_field, meep_field)),
        ]


def benches() -> Iterator[list[object]]:
    """Compare system checks with the truth, with the error sources off and over 200 seeds."""
    for name in ("system-check-835", "system-check-1900", "system-check-2450", "system-check-5800"):
        ideal = run(load_scenario(name, {"errors.all": False})).error_percent
        runs = [run(name, seed=seed) for seed in range(200)]
        errors = np.array([each.error_percent[0] for each in runs])
        scatter = f"{errors.mean():+.1f} ± {errors.std():.1f}", (np.abs(errors) < 10).sum()
        yield [f"`{name}`", "{:+z.2f} / {:+z.2f}".format(*ideal), *scatter, sum(each.result.passed for each in runs)]


def heads() -> Iterator[list[object]]:
    """Compare the SAM scenarios with a finer mesh, and their scans with the truth."""
    for name in ("sam-cheek-835", "sam-cheek-1900", "sam-tilt-1900", "sam-dipole-1900"):
        scene = load_scenario(name).scene
        sar = solve(scene).peak_sar()
        finer = solve(scene.with_solver(refinement=1.75)).peak_sar()
        ideal = run(load_scenario(name, {"errors.all": False})).error_percent
        errors = np.array([run(name, seed=seed).error_percent[0] for seed in range(20)])
        scatter = f"{errors.mean():+.1f} ± {errors.std():.1f}", f"{np.abs(errors).max():.1f}"
        yield [
            f"`{name}`",
            "{:#.3g} / {:#.3g}".format(*sar),
            " / ".join(percent(sar, finer)),
            "{:+z.1f} / {:+z.1f}".format(*ideal),
            *scatter,
        ]


def main() -> None:
    table(
        "Dipoles",
        "MHz | Shell, mm | 1 g | 10 g | 1 g, % | 10 g, % | At feed, % | At 20 mm, % "
        "| Feed, Ω | Return loss, dB | Balance",
        dipoles(),
    )
    table("Construction", "1 g against the table, % | 835 | 1900 | 2450 | 3500 | 5200 | 5500 | 5800", construction())
    table("Convergence", "MHz | draft | standard | fine | density 2.25 | density 3", convergence())
    table(
        "Waveguide source",
        "MHz | 1 g | 10 g | Per forward watt, % | Per net watt, % | Decay length, % | Return loss, dB",
        waveguides(),
    )
    table("Calibration guides", "MHz | Worst error, % | Return loss, dB", guides())
    table("The bench", "Scenario | Errors off: 1 g / 10 g, % | 1 g error, % | Within 10 % | Passed", benches())
    table("At SAM", "Scenario | SAR | Against density 1.75, % | Errors off, % | 1 g error, % | Worst, %", heads())
    if "--meep" in sys.argv:
        table("Meep against yee", "Scene | 1 g, % | 10 g, % | yee, Ω | Meep, Ω", engines())


if __name__ == "__main__":
    main()
