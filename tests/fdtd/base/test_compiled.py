"""Numba's cache of machine code, when it is damaged or cannot be written."""

import importlib.util
import sys

import numba
import pytest
from numba.core import caching

SOURCE = """
from sartwin.fdtd.base.compiled import compiled

@compiled()
def double(x):
    return 2 * x
"""


@pytest.fixture
def fresh_function(tmp_path, monkeypatch):
    """Import a compiled function again, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double

    return load


def inverted_middle(content):
    middle = len(content) // 2
    return content[:middle] + bytes(255 - byte for byte in content[middle : middle + 16]) + content[middle + 16 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-40], inverted_middle])
def test_a_damaged_cache_file_is_compiled_again_and_replaced(fresh_function, tmp_path, pattern, damage):
    fresh_function()(1)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    for expected_hits in (0, 1):
        double = fresh_function()
        assert double(21) == 42
        assert double.stats.cache_hits.total() == expected_hits


def test_a_function_runs_where_no_folder_can_be_written(fresh_function, monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    assert fresh_function()(21) == 42
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_function_runs_when_the_disk_is_full(fresh_function, full_disk, tmp_path):
    double = fresh_function()
    with full_disk(2000):
        assert double(21) == 42
    assert not list(tmp_path.rglob("*.nbc*"))
