"""The pytest plugin: the `sar` marker, and the fixtures `sar_scenario`, `sar_lab` and `sar_served`.

pytest imports this module in every project where sartwin is installed, so the twin loads only inside the fixtures.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pytest

if TYPE_CHECKING:
    from sartwin.twin.config.scenario import Scenario
    from sartwin.twin.testing.labs import LabUnderTest, ServedLabUnderTest

_MARKER_DEFAULTS: dict[str, Any] = {
    "scenarios": "system-check-2450",
    "seeds": [None],
    "faults": [None],
    "overrides": {},
}
_DEFAULT_FAULT_AT_S = 300.0


class _LabChoice(NamedTuple):
    """One combination of the marker's arguments. A seed of `None` or an empty fault keeps the scenario's own."""

    scenario: str | Path
    seed: int | None
    fault: dict[str, Any]
    overrides: dict[str, Any]

    @property
    def test_id(self) -> str:
        seed = "" if self.seed is None else f"seed{self.seed}"
        return "-".join(filter(None, (Path(self.scenario).stem, seed, self.fault.get("kind"))))


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("sartwin").addoption(
        "--sar-seeds",
        type=int,
        metavar="N",
        help="Run each sartwin test in N simulated labs, with the seeds 0 to N - 1, whatever its marker says.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        f"sar({', '.join(_MARKER_DEFAULTS)}): run a test that uses the sar_ fixtures in every combination of the "
        "scenarios, seeds (a count or a list) and faults, with the overrides applied to each scenario",
    )


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Parametrise each test that needs a scenario with every combination that its `sar` markers ask for."""
    if "sar_scenario" not in metafunc.fixturenames:
        return
    arguments = _marker_arguments(metafunc)
    seeds = metafunc.config.getoption("sar_seeds") or arguments["seeds"]
    if isinstance(seeds, int):
        seeds = range(seeds)
    choices = [
        _LabChoice(scenario, seed, _fault_table(fault), arguments["overrides"])
        for scenario, seed, fault in product(_as_list(arguments["scenarios"]), seeds, _as_list(arguments["faults"]))
    ]
    metafunc.parametrize("sar_scenario", choices, ids=[choice.test_id for choice in choices], indirect=True)


@pytest.fixture
def sar_scenario(request: pytest.FixtureRequest) -> "Scenario":
    """The `Scenario` for one combination of the `sar` marker's scenarios, seeds and faults.

    A scenario file is looked for beside the test first.
    """
    from sartwin.fdtd.base.spec import InputError
    from sartwin.twin.config.loader import load_scenario

    choice: _LabChoice = request.param
    overrides = dict(choice.overrides)
    if choice.seed is not None:
        overrides["seed"] = choice.seed
    if choice.fault:
        overrides["faults"] = [choice.fault]
    beside_test = request.path.parent / choice.scenario
    try:
        return load_scenario(beside_test if beside_test.is_file() else choice.scenario, overrides)
    except InputError as error:
        message = str(error)
    pytest.fail(message, pytrace=False)  # outside the handler, so that pytest prints no chained exception


@pytest.fixture
def sar_lab(sar_scenario: "Scenario") -> "LabUnderTest":
    """A simulated SAR lab in this process."""
    from sartwin.twin.testing.labs import LabUnderTest

    return LabUnderTest(sar_scenario)


@pytest.fixture
def sar_served(sar_scenario: "Scenario", tmp_path: Path) -> Iterator["ServedLabUnderTest"]:
    """A simulated SAR lab on loopback sockets, in virtual time."""
    from sartwin.twin.remote.control import Control
    from sartwin.twin.remote.serving import serve
    from sartwin.twin.testing.labs import ServedLabUnderTest

    certificate = tmp_path / "certificate.json"
    with serve(sar_scenario, certificate=certificate) as addresses, Control(addresses["control"]) as control:
        yield ServedLabUnderTest(sar_scenario, addresses, certificate, control)


def _marker_arguments(metafunc: pytest.Metafunc) -> dict[str, Any]:
    """Merge a test's `sar` markers. A function's marker overrides its class's, which overrides its module's."""
    arguments = dict(_MARKER_DEFAULTS)
    for marker in reversed(list(metafunc.definition.iter_markers("sar"))):
        if unknown := marker.kwargs.keys() - _MARKER_DEFAULTS.keys():
            pytest.fail(f"mark.sar takes {', '.join(_MARKER_DEFAULTS)}, and not {', '.join(unknown)}", pytrace=False)
        if marker.args:
            arguments["scenarios"] = marker.args
        arguments.update(marker.kwargs)
    return arguments


def _as_list(one_or_many: Any) -> list[Any]:
    return [one_or_many] if isinstance(one_or_many, str | Path | dict) else list(one_or_many)


def _fault_table(fault: str | dict[str, Any] | None) -> dict[str, Any]:
    """Return a fault's scenario keys. A fault that is given only by its kind starts after 300 s, and does not end."""
    if isinstance(fault, str):
        return {"kind": fault, "at_s": _DEFAULT_FAULT_AT_S}
    return fault or {}
