"""Verdicts as JUnit XML, which CI systems show."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sartwin.fdtd.base.atomic_write import atomic_write

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_junit(path: Path, suite: str, cases: list[dict[str, Any]]) -> None:
    failed = [case for case in cases if case["status"] == "failed"]
    totals = {"tests": str(len(cases)), "failures": str(len(failed)), "errors": "0"}
    root = ElementTree.Element("testsuites")
    parent = ElementTree.SubElement(
        root, "testsuite", totals, name=suite, time=f"{sum(c['seconds'] for c in cases):.3f}"
    )
    for case in cases:
        element = ElementTree.SubElement(
            parent, "testcase", classname=suite, name=case["name"], time=f"{case['seconds']:.3f}"
        )
        if case in failed:
            messages = [_NOT_XML.sub("?", message) for message in case["messages"]]
            ElementTree.SubElement(element, "failure", message=messages[0]).text = "\n".join(messages)
    with atomic_write(path) as scratch:
        ElementTree.ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)
