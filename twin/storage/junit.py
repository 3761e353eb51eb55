"""Test verdicts as JUnit XML, which CI systems display."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from sartwin.fdtd.base.atomic_write import atomic_write

_ILLEGAL_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML 1.0, section 2.2


class JunitCase(NamedTuple):
    """One test case, with the time that it took. It passed if it has no failure messages and was not skipped.

    `rules` names the rule set that it was judged by, and `skipped` is the reason why it was not run.
    """

    name: str
    seconds: float
    failures: Sequence[str]
    rules: str | None = None
    skipped: str | None = None


def write_junit(path: Path, suite_name: str, cases: Sequence[JunitCase]) -> None:
    """Write a JUnit XML file with one test suite."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        tests=str(len(cases)),
        failures=str(sum(1 for case in cases if case.failures)),
        errors="0",
        skipped=str(sum(1 for case in cases if case.skipped)),
        name=suite_name,
        time=f"{sum(case.seconds for case in cases):.3f}",
    )
    for case in cases:
        element = ElementTree.SubElement(
            suite, "testcase", classname=suite_name, name=case.name, time=f"{case.seconds:.3f}"
        )
        if case.rules:
            properties = ElementTree.SubElement(element, "properties")
            ElementTree.SubElement(properties, "property", name="rules", value=case.rules)
        if case.skipped:
            ElementTree.SubElement(element, "skipped", message=case.skipped)
        if case.failures:
            ElementTree.SubElement(element, "failure", message=case.failures[0]).text = "\n".join(case.failures)
    document = _ILLEGAL_IN_XML.sub("?", ElementTree.tostring(root, encoding="unicode"))
    with atomic_write(path) as scratch:
        scratch.write_text(f"<?xml version='1.0' encoding='utf-8'?>\n{document}", encoding="utf-8")
