"""A textbook SAR measurement, written from the standards and the manual alone, and independent of the built-in scan.

It has its own point SAR, power levelling, grids and evaluation, and takes its limits from `bench.rules`. Clauses are
those of IEC 62209-2, unless marked P1 for IEC 62209-1. In this folder, run `sartwin hard-cases textbook_scan:measure`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.ndimage import maximum_filter

from sartwin.fdtd import FlatPhantom, Liquid
from sartwin.instruments import InstrumentError
from sartwin.twin import Bench, Check, Result, Settings, Volume, detect_surface

CUBE_SIDES_MM = {"1g": 10.0, "10g": 21.544}  # 6.4.3
DETECTION_W_PER_KG = 0.01  # 5.3
ANNEX_F = {  # F.2 to F.5: the sensitivities to permittivity and to conductivity, as cubics in GHz
    "1g": ([-7.854e-4, 9.402e-3, -2.742e-2, -0.2026], [9.804e-3, -8.661e-2, 2.981e-2, 0.7829]),
    "10g": ([3.456e-3, -3.531e-2, 7.675e-2, -0.1860], [4.479e-3, -1.586e-2, -0.1972, 0.7717]),
}
FAULTS = {
    "range": "readings overloaded",
    "sensors": "sensors went silent",
    "dropout": "points lost their field",
    "area": "maximum stayed on the area's border",
    "cube": "cubes stayed at a zoom scan's edge",
    "zoom resolution": "zoom scans stayed too coarse",
}


class Cube(NamedTuple):
    sar: float
    x: float
    y: float
    at_edge: bool


class Probe:
    """The zeroed probe on the detected shell. It keeps a note of what went wrong in its readings."""

    def __init__(self, bench: Bench, settings: Settings, touches: list[tuple[float, float]]) -> None:
        self.bench, self.dwell_s, self.faults = bench, settings.dwell_s, set[str]()
        bench.transmitter.set_output(False)
        self.surface = detect_surface(bench, touches, settings)
        bench.readout.zero()
        # The noise with the RF off. Eight readings can understate it, so it has a floor.
        self.noise = max(float(np.sqrt(np.mean([self.read().sum() ** 2 for _ in range(8)]))), 2e-4)

    def read(self) -> np.ndarray:
        """Return each sensor's share of SAR: σ/ρ · (V + V²·crest/DCP)/(Norm·ConvF) (P1 Annex B)."""
        bench, probe = self.bench, self.bench.certificate
        bench.clock.wait(self.dwell_s)  # 7.2.2.8
        reading = bench.readout.read()
        if reading.overloaded:
            self.faults.add("range")
        volts = np.array(reading.volts)
        linear = volts + volts**2 * bench.device.signal.crest_factor / (np.array(probe.dcp_mv) * 1e-3)
        return (
            linear / (np.array(probe.norm_uv_per_v2m2) * 1e-6 * probe.conv_f) * bench.liquid.conductivity_s_per_m / 1e3
        )

    def at(self, surface: Any, x: float, y: float, z: float) -> np.ndarray:
        """Read at a point of the detected surface or of a patch of it, less the boundary effect (7.2.2.6)."""
        probe = self.bench.certificate
        surface.visit(x, y, z)
        return self.read() / (1 + probe.boundary_alpha * math.exp(-z / probe.boundary_depth_mm))

    def reference(self, x: float, y: float, z: float) -> np.ndarray:
        """Read a reference point, and average up to 64 readings to bring their noise under 0.5 % (7.2.2.10)."""
        first = self.at(self.surface, x, y, z)
        count = min(math.ceil((200 * self.noise / max(first.sum(), self.noise)) ** 2), 64)
        return np.mean([first, *(self.at(self.surface, x, y, z) for _ in range(count - 1))], axis=0)

    def volume(self, xs: np.ndarray, ys: np.ndarray, zs: np.ndarray, shares: np.ndarray) -> Volume:
        """Add up a grid's sensors. A sensor or a point that is silent beside a strong one is a fault."""
        sar, silent = shares.sum(axis=-1), 10 * self.noise
        strongest = shares.max(axis=(0, 1, 2))
        if strongest.min() < silent and strongest.max() > 100 * silent:
            self.faults.add("sensors")
        hole = (sar < silent) & (maximum_filter(sar, size=(3, 3, 1)) > 100 * silent)
        if hole.any() or (sar[..., 1:] > 3 * np.maximum(sar[..., :-1], 0) + silent).any():
            self.faults.add("dropout")
        return Volume(xs, ys, zs, sar)


def level_power(bench: Bench) -> float:
    """Set the power on the padded meter, then hold the coupler's reading with the source connected (B.2.4)."""
    feed, wanted_dbm = bench.feed, 10 * math.log10(bench.device.power_w) + 30
    if feed is None:  # a device on its battery sets its own power
        bench.transmitter.set_output(True)
        return bench.device.power_w
    held_dbm = wanted_dbm - feed.pad_db
    for load, meter in (("meter", feed.connector_meter), ("source", feed.forward_meter)):
        feed.generator.set_output(False)  # never move a live cable
        feed.connector.connect(load)
        feed.generator.set_output(True)
        for _ in range(12):
            error_db = held_dbm - meter.read_dbm()
            if abs(error_db) <= 0.015:
                break
            feed.generator.set_level(feed.generator.level_dbm() + min(error_db, 3))
        if abs(error_db) > 0.1:
            raise InstrumentError(f"the power on the {load} stays {error_db:+.2f} dB from its target")
        held_dbm = feed.forward_meter.read_dbm()
    return bench.device.power_w


def axis(centre: float, extent: float, step: float) -> np.ndarray:
    """Return evenly spaced points about a centre that cover at least the extent."""
    gaps = math.ceil(extent / step - 1e-9)
    return centre + step * (np.arange(gaps + 1) - gaps / 2)


def area_scan(probe: Probe, xs: np.ndarray, ys: np.ndarray, z: float, room: np.ndarray) -> Volume:
    """Scan the rows that can be reached, and add a row while the maximum is on a border (6.3.1 b)."""

    def reachable(row_xs: np.ndarray, row_ys: np.ndarray) -> np.ndarray:
        return np.array([[abs(x) <= room[0] and abs(y) <= room[1] and probe.surface.reaches(x, y, z)
                          for y in row_ys] for x in row_xs])  # fmt: skip

    step, ok = xs[1] - xs[0], reachable(xs, ys)
    while not ok.all():  # drop the border with the most points out of reach
        worst = np.argmin([ok[0].mean(), ok[-1].mean(), ok[:, 0].mean(), ok[:, -1].mean()])
        i, j = [np.s_[1:, :], np.s_[:-1, :], np.s_[:, 1:], np.s_[:, :-1]][worst]
        xs, ys, ok = xs[i], ys[j], ok[i, j]
        if min(ok.shape) < 3:
            raise InstrumentError("the probe cannot reach enough of the area")
    seen: dict[tuple[float, float], np.ndarray] = {}
    for _ in range(12):
        for n, x in enumerate(xs):
            seen |= {(x, y): probe.at(probe.surface, x, y, z) for y in ys[:: (-1) ** n] if (x, y) not in seen}
        area = probe.volume(xs, ys, np.array([z]), np.array([[[seen[x, y]] for y in ys] for x in xs]))
        i, j, _ = np.unravel_index(area.sar_w_per_kg.argmax(), area.sar_w_per_kg.shape)
        more_xs = np.r_[[xs[0] - step] * int(i == 0), xs, [xs[-1] + step] * int(i == len(xs) - 1)]
        more_ys = np.r_[[ys[0] - step] * int(j == 0), ys, [ys[-1] + step] * int(j == len(ys) - 1)]
        if len(more_xs) + len(more_ys) == len(xs) + len(ys):
            return area
        if not reachable(more_xs, more_ys).all():
            break
        xs, ys = more_xs, more_ys
    probe.faults.add("area")
    return area


def peaks(area: Volume, within_db: float) -> list[tuple[float, float]]:
    """Return the interpolated area scan's maximum, and then the other local maxima near it in level (6.3.1 c)."""
    xs, ys = np.arange(area.x_mm[0], area.x_mm[-1] + 0.01), np.arange(area.y_mm[0], area.y_mm[-1] + 0.01)
    sar = CubicSpline(area.y_mm, CubicSpline(area.x_mm, area.sar_w_per_kg[..., 0])(xs), axis=1)(ys)
    high = min(sar.max(), sar.max() * 10 ** (-within_db / 10))
    found = np.argwhere((sar == maximum_filter(sar, size=5)) & (sar >= high))
    return [(xs[i], ys[j]) for i, j in sorted(found, key=lambda ij: -sar[tuple(ij)])]


def extrapolate(zs: np.ndarray, column: np.ndarray, noise: float, to: np.ndarray) -> np.ndarray | None:
    """Fit a fourth-order polynomial to log SAR (P1 Annex C). Noise lowers the order, and None means no fit."""
    count = int(np.cumprod(column > 5 * noise).sum())  # the leading points that are clear of the noise
    if count < 3:
        return None
    order = min(4 if column[0] > 1000 * noise else 2 if column[0] > 100 * noise else 1, count - 2)
    weights = 1 / np.hypot(noise / column[:count], 0.005)
    return np.exp(np.polyval(np.polyfit(zs[:count], np.log(column[:count]), order, w=weights), to))


def peak_cubes(zoom: Volume, noise: float, turns_deg: range) -> dict[str, Cube]:
    """Extrapolate to the shell, interpolate by cubic splines, and search for the highest cubes (6.4)."""
    xs, ys, zs, sar = zoom.x_mm, zoom.y_mm, zoom.z_mm, zoom.sar_w_per_kg
    gap, columns = np.array([0, zs[0] / 2]), sar.reshape(-1, len(zs))
    # A column that is too weak for a fit of its own takes the decay of the mean column.
    mean = columns.mean(axis=0)
    mean_top = extrapolate(zs, mean, noise / math.sqrt(len(columns)), gap)
    shape = np.ones(2) if mean_top is None else mean_top
    fits = [extrapolate(zs, column, noise, gap) for column in columns]
    weak = (columns @ mean / max(mean @ mean, 1e-30))[:, None] * (mean[0] if mean_top is None else 1) * shape
    tops = np.array([scaled if fit is None else fit for fit, scaled in zip(fits, weak, strict=True)])
    # asinh is a logarithm for clear readings, and is linear for those that noise may have made negative.
    unit = 20 * noise
    in_depth = CubicSpline(np.r_[gap, zs], np.arcsinh(np.hstack([tops, columns]) / unit), axis=1)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    cubes = {}
    for mass, side in CUBE_SIDES_MM.items():
        means = (np.sinh(in_depth((nodes + 1) * side / 2)) @ weights / 2).reshape(sar.shape[:2])
        across = RectBivariateSpline(xs, ys, np.arcsinh(means))
        best = max(best_square(across, xs, ys, side, math.radians(turn)) for turn in turns_deg)
        cubes[mass] = best._replace(sar=best.sar * unit)
    return cubes


def best_square(across: RectBivariateSpline, xs: np.ndarray, ys: np.ndarray, side: float, turn: float) -> Cube:
    """Slide the cube's face, turned about the normal, over the zoom scan in steps of about 0.5 mm."""
    nodes, weights = np.polynomial.legendre.leggauss(4 if side < 15 else 8)
    offsets = (nodes[:, None] + 1j * nodes).ravel() * side / 2 * np.exp(1j * turn)
    reach = side / 2 * (math.cos(turn) + math.sin(turn))
    cx, cy = (np.linspace(a[0] + reach, a[-1] - reach, 2 * round(a[-1] - a[0] - 2 * reach) + 3) for a in (xs, ys))
    shares = np.outer(weights, weights).ravel() / 4
    means = sum(w * np.sinh(across(cx + d.real, cy + d.imag)) for w, d in zip(shares, offsets, strict=True))
    i, j = np.unravel_index(np.argmax(means), (len(cx), len(cy)))
    return Cube(float(np.max(means)), cx[i], cy[j], i in (0, len(cx) - 1) or j in (0, len(cy) - 1))


def resolution(zoom: Volume) -> tuple[float, float]:
    """Return M2/M1 in per cent, and the least distance across to 3 dB down, at the measured maximum (62209-1528)."""
    sar = zoom.sar_w_per_kg
    i, j = np.unravel_index(sar[..., 0].argmax(), sar.shape[:2])
    xs, ys = (np.arange(a[0], a[-1] + 0.01, 0.2) for a in (zoom.x_mm, zoom.y_mm))
    low = RectBivariateSpline(zoom.x_mm, zoom.y_mm, sar[..., 0])(xs, ys) <= sar[i, j, 0] * 10**-0.3
    distance = np.hypot(xs[:, None] - zoom.x_mm[i], ys - zoom.y_mm[j])
    return float(100 * sar[i, j, 1] / max(sar[i, j, 0], 1e-9)), float(distance[low].min(initial=distance.max()))


def zoom_scan(probe: Probe, x: float, y: float, first: float, side: float) -> tuple[Volume, dict[str, Cube]]:
    """Scan a peak. Move the scan while a cube is at its edge (6.4.4), and refine it while it is too coarse."""
    bench, rules = probe.bench, probe.bench.rules.zoom_scan
    depth = bench.liquid.penetration_depth_mm(bench.device.frequency_mhz)
    step, gap, growth = min(rules.max_step_mm, 5.0), rules.max_z_step_mm, 1.0
    if rules.graded and depth < 15:  # a steep decay needs close layers near the shell
        gap, growth = min(rules.graded.max_first_gap_mm, depth / 4), min(rules.graded.max_growth, 1.3)
    turns_deg = range(0, 1 if isinstance(bench.phantom, FlatPhantom) else 90, 15)  # P1 Annex C
    for _ in range(6):
        xs, ys, zs = axis(x, side, step), axis(y, side, step), np.array([first])
        while zs[-1] - first < max(rules.min_extent_mm, 22):
            zs = np.r_[zs, zs[-1] + gap * growth ** (len(zs) - 1)]
        patch = probe.surface.patch(x, y)
        zoom = probe.volume(xs, ys, zs, np.array([[[probe.at(patch, u, v, z) for z in zs] for v in ys] for u in xs]))
        cubes = peak_cubes(zoom, probe.noise, turns_deg)
        placed = {m: Cube(c.sar, *patch.locate(c.x, c.y), c.at_edge) for m, c in cubes.items()}
        (ratio, distance), tests = resolution(zoom), rules.resolution
        tested = tests is not None and cubes["1g"].sar >= tests.waived_below_w_per_kg
        steep, narrow = tested and ratio < tests.min_m2_over_m1_percent, tested and distance <= step
        edge = next((cube for cube in placed.values() if cube.at_edge), None)
        if not (edge or steep or narrow) or probe.faults - {"area"} or cubes["1g"].sar < DETECTION_W_PER_KG:
            break
        if edge:
            x, y = edge.x, edge.y
        else:
            step, gap = step / (1.5 if narrow else 1), gap / (1.5 if steep else 1)
    probe.faults |= {name for name, bad in (("cube", edge), ("zoom resolution", steep or narrow)) if bad}
    return zoom, placed


def measure(bench: Bench, settings: Settings) -> Result:
    """Measure the peak 1 g and 10 g SAR by 6.3.1, and leave the RF off however the measurement ends."""
    rules, device, phantom, tip = bench.rules, bench.device, bench.phantom, bench.certificate
    flat = isinstance(phantom, FlatPhantom)
    gap = max(rules.scan.min_tip_gap_diameters * tip.tip_diameter_mm + 0.3, 0.5 if device.frequency_mhz >= 3e3 else 1.5)
    first = min(tip.sensor_offset_mm + gap, rules.scan.max_first_point_mm - 0.2)
    side = max(rules.zoom_scan.min_extent_mm, 28 if flat else 40)  # a turned 10 g cube needs more room
    step = 0.75 * min(rules.area_scan.max_step_mm, side * (rules.area_scan.max_step_over_zoom_side or 1))
    room = (
        np.array([phantom.length_mm, phantom.width_mm]) / 2 - rules.phantom.wall_margin_mm if flat else np.full(2, 1e3)
    )
    xs, ys = (axis(c, max(size + 30, 60), step) for c, size in zip(device.centre_mm, device.outline_mm, strict=True))
    x, y = device.centre_mm
    limits = {"1g": settings.limit_1g_w_per_kg, "10g": settings.limit_10g_w_per_kg}
    near = (
        limits if any(limits.values()) else {"1g": rules.limits.sar_1g_w_per_kg, "10g": rules.limits.sar_10g_w_per_kg}
    )
    try:
        probe = Probe(bench, settings, [(x, y), (x - 25, y - 20), (x + 25, y - 20), (x + 25, y + 20), (x - 25, y + 20)])
        power_w = level_power(bench)
        before = probe.reference(x, y, first)  # 6.3.1 a
        area = area_scan(probe, xs, ys, first, room)
        highest, *others = peaks(area, rules.area_scan.secondary_peak_db)
        zooms = [zoom_scan(probe, *highest, first, side)]
        margin = 10 ** (rules.area_scan.near_limit_db / 10)
        if any(limit and zooms[0][1][mass].sar * margin >= limit for mass, limit in near.items()):
            zooms += [zoom_scan(probe, *peak, first, side) for peak in others]  # 6.3.1 c
        after = probe.reference(x, y, first)  # 6.3.1 f
    finally:
        bench.transmitter.set_output(False)

    # Drift (7.2.2.10). A sensor that has died on the way shows as a change in its share of the reference reading.
    drift_db, factor, warnings = None, 1.0, []
    if before.sum() < DETECTION_W_PER_KG:
        warnings.append("the reference reading is too weak to show the drift")
    else:
        ratio = max(after.sum() / before.sum(), 1e-6)
        drift_db, factor = 10 * math.log10(ratio), 1 / ratio if 0.5 < ratio < 0.95 else 1.0
        if (np.abs(after - before * ratio) > 0.1 * before.sum() + 10 * probe.noise).any():
            probe.faults.add("sensors")
        if abs(ratio - 1) * 100 > rules.drift.report_beyond_percent:
            warnings.append(f"the power drifted by {100 * (ratio - 1):+.1f} %")
    checks = [Check(name, name not in probe.faults, f"{'some' if name in probe.faults else 'no'} {fault}")
              for name, fault in FAULTS.items()]  # fmt: skip
    if drift_db is not None:
        checks.append(
            Check("drift", -rules.drift.max_drop_db <= drift_db <= rules.drift.max_rise_db, f"{drift_db:+.2f} dB")
        )

    # The liquid (6.1.1), and its correction (Annex F), which is never allowed to lower a result.
    target = Liquid.target(device.frequency_mhz)
    d_eps = 100 * (bench.liquid.permittivity / target.permittivity - 1)
    d_sigma = 100 * (bench.liquid.conductivity_s_per_m / target.conductivity_s_per_m - 1)
    in_tolerance = abs(d_eps) <= rules.liquid.permittivity_percent and abs(d_sigma) <= rules.liquid.conductivity_percent
    checks.append(Check("liquid", in_tolerance, f"permittivity {d_eps:+.1f} %, conductivity {d_sigma:+.1f} %"))
    sar, details = {}, {"power_w": power_w, "drift_factor": factor}
    for mass, limit in limits.items():
        cube = max(cubes[mass] for _, cubes in zooms)
        c_eps, c_sigma = (np.polyval(c, device.frequency_mhz / 1e3) for c in ANNEX_F[mass])
        change = min(c_eps * d_eps + c_sigma * d_sigma, 0) if rules.liquid.sar_correction and in_tolerance else 0
        sar[mass] = cube.sar * factor
        corrected = sar[mass] / (1 + change / 100)
        details |= {f"cube_{mass}_x_mm": cube.x, f"cube_{mass}_y_mm": cube.y}
        details |= {f"corrected_{mass}_w_per_kg": corrected, f"normalised_{mass}_w_per_kg": corrected / power_w}
        if limit:
            checks.append(
                Check(f"limit {mass[:-1]} g", bool(corrected <= limit), f"{corrected:.3g} W/kg; limit {limit:g}")
            )
    checks.append(Check("signal", sar["1g"] >= DETECTION_W_PER_KG, f"{sar['1g']:.3g} W/kg over 1 g"))
    scans = {f"zoom-{n}": zoom for n, (zoom, _) in enumerate(zooms, 1)}
    prefixes = {"": max(zooms, key=lambda z: z[1]["1g"])[0]} | {f"{k.replace('-', '_')}_": v for k, v in scans.items()}
    for prefix, zoom in prefixes.items():
        details[f"{prefix}m2_over_m1_percent"], details[f"{prefix}distance_3db_mm"] = resolution(zoom)
    return Result(sar["1g"], sar["10g"], drift_db, tuple(checks), tuple(warnings), details, {"area": area, **scans})
