"""The pytest plugin. pytest imports it in every project, so the twin itself loads only inside the fixtures."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from sartwin.twin.config.scenario import Scenario
    from sartwin.twin.testing.labs import LabUnderTest, ServedLabUnderTest

_DEFAULTS: dict[str, Any] = {"scenarios": "system-check-2450", "seeds": [None], "faults": [None], "overrides": {}}


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("sartwin").addoption("--sar-seeds", type=int, metavar="N", help="Run each test in N seeded labs.")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", f"sar({', '.join(_DEFAULTS)}): the labs that the sar_ fixtures give a test")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "sar_scenario" not in metafunc.fixturenames:
        return
    wanted = dict(_DEFAULTS)
    for marker in reversed(list(metafunc.definition.iter_markers("sar"))):  # so that the nearest has the last word
        if unknown := marker.kwargs.keys() - _DEFAULTS.keys():
            pytest.fail(f"mark.sar takes {', '.join(_DEFAULTS)}, and not {', '.join(unknown)}", pytrace=False)
        wanted |= ({"scenarios": marker.args} if marker.args else {}) | dict(marker.kwargs)
    seeds = metafunc.config.getoption("sar_seeds") or wanted["seeds"]
    labs = list(
        product(
            _listed(wanted["scenarios"]), range(seeds) if isinstance(seeds, int) else seeds, _listed(wanted["faults"])
        )
    )
    ids = [
        "-".join(filter(None, (Path(name).stem, "" if seed is None else f"seed{seed}", _fault(fault).get("kind"))))
        for name, seed, fault in labs
    ]
    metafunc.parametrize("sar_scenario", [(*lab, wanted["overrides"]) for lab in labs], ids=ids, indirect=True)


@pytest.fixture
def sar_scenario(request: pytest.FixtureRequest) -> "Scenario":
    """Each scenario of `mark.sar`, with each seed and fault. A file is looked for beside the test."""
    from sartwin.fdtd.base.spec import InputError
    from sartwin.twin.config.loader import load_scenario

    name, seed, fault, overrides = request.param
    beside = request.path.parent / name
    keys = overrides | ({} if seed is None else {"seed": seed}) | ({"faults": [_fault(fault)]} if fault else {})
    try:
        return load_scenario(beside if beside.is_file() else name, keys)
    except InputError as error:
        problem = str(error)
    pytest.fail(problem, pytrace=False)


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


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Path | dict) else list(given)


def _fault(given: str | dict[str, Any] | None) -> dict[str, Any]:
    """A bare kind strikes five minutes in, and lasts."""
    return {"kind": given, "at_s": 300.0} if isinstance(given, str) else given or {}
