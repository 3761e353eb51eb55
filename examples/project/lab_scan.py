"""A lab's own procedure: the built-in scan, on the coarsest grids that the standard allows."""

from sartwin.twin import Bench, Result, Settings, scan


def coarse_scan(bench: Bench, settings: Settings) -> Result:
    """Run the built-in scan, with a coarser zoom scan below 3 GHz."""
    if bench.device.frequency_mhz < 3000:
        settings = settings.replace(area_step_mm=15.0, zoom_step_mm=8.0, zoom_side_mm=40.0)
    return scan(bench, settings)
