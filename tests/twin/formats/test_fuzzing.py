"""Mutated and generated input gives a result or a clear refusal. `benchmarks/fuzz.py` is the longer run."""

import json
import runpy
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from sartwin.fdtd.base.parsing import parse_json
from sartwin.twin.formats.toml import parse_value

FUZZ = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "fuzz.py"))
READERS = FUZZ["readers"]()
TEXT = st.lists(st.sampled_from(["a." * 20, '"', "'", "\\", "\n", "#", "=", " "]), max_size=6).map("".join)
VALUES = st.recursive(
    TEXT | st.integers() | st.floats(allow_nan=False),
    lambda values: st.lists(values, max_size=3) | st.dictionaries(TEXT, values, max_size=3),
    max_leaves=6,
)


@pytest.mark.slow
@pytest.mark.parametrize("name", READERS)
def test_a_mutated_input_is_read_or_refused_within_the_caps(name, tmp_path):
    tally = FUZZ["fuzz"](READERS[name], 40, 0, tmp_path / "input.txt")
    assert not list(tally.faults)
    assert tally.outcomes.total() == 40


def test_the_fuzzer_reports_a_reader_that_crashes(tmp_path):
    reader = FUZZ["Reader"](lambda path: int(path.read_bytes()), [b"1"])
    assert FUZZ["fuzz"](reader, 20, 0, tmp_path / "input.txt").faults


@given(VALUES, st.booleans())
def test_the_limits_change_no_document_that_is_within_them(value, multiline_strings):
    assert parse_json(json.dumps(value)) == value
    assert parse_value("0\n" + tomli_w.dumps({"more": value}, multiline_strings=multiline_strings)) == 0
