"""Load the data that the 3-D view shows."""

from dataclasses import dataclass
from pathlib import Path

from sartwin.fdtd.base.progress import Progress
from sartwin.fdtd.base.spec import InputError
from sartwin.fdtd.field.field import Field
from sartwin.fdtd.field.hdf5 import load_field
from sartwin.fdtd.solver.solve import solve
from sartwin.instruments.api.interfaces import Pose
from sartwin.twin.config.loader import load_scenario
from sartwin.twin.config.scenario import Scenario
from sartwin.twin.storage.run_folder import open_run, read_readings


@dataclass(frozen=True)
class ViewData:
    """What the 3-D view shows.

    Attributes:
        field: The true field.
        scenario: A run's scenario, or None for a field alone.
        poses: The probe's pose at each of a run's readings.
    """

    field: Field
    scenario: Scenario | None = None
    poses: tuple[Pose, ...] = ()


def load_view_data(target: str, progress: Progress) -> ViewData:
    """Open a run's folder, a field file or its folder, or a scenario. A field that is not stored is solved."""
    path = Path(target)
    if (path / "result.json").is_file():
        open_run(path)  # refuses a damaged run
    if (path / "readings.csv").is_file():
        scenario = load_scenario(path / "scenario.toml")
        poses = tuple(reading.pose for reading in read_readings(path / "readings.csv"))
        return ViewData(solve(scenario.scene, progress=progress), scenario, poses)
    if path.is_dir() and not (path / "field.h5").is_file():
        raise InputError(f"{path}: holds neither a run nor a field.h5")
    if path.is_dir() or path.suffix.lower() in (".h5", ".hdf5"):
        return ViewData(load_field(path / "field.h5" if path.is_dir() else path))
    return ViewData(solve(load_scenario(target).scene, progress=progress))
