"""Checks as a JUnit file, which CI servers show."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.output import new_file
from hil.reports.terminal import Report
from hil.reports.verdict import check_text, margin_text
from hil.telemetry.summary import Summary
from plant_sim.errors import printable
from plant_sim.model.comparison import Comparison


class Case(NamedTuple):
    name: str
    passed: bool
    text: str


def write_flight_junit(path: Path, name: str, summary: Summary, checks: list[Comparison]) -> None:
    """The outcome is a case too, where there is no check, or it alone would show a failure."""
    pairs = zip(checks, summary.checks or (), strict=False)  # the limits come last
    cases = [Case(each.name, each.passed, check_text(check, each)) for check, each in pairs]
    if not cases or (all(each.passed for each in cases) and not summary.has_passed):
        why = "; ".join([summary.outcome, *filter(None, [summary.error, *(summary.reasons or ())])])
        cases.append(Case("recovered", summary.has_passed, why))
    _write(path, name, cases)


def write_campaign_junit(path: Path, name: str, report: Report, checks: list[Comparison]) -> None:
    runs, cases = report["runs"], []
    for check, each in zip(checks, report["checks"], strict=False):
        least = f"least margin {margin_text(check, each['margin'])}, in run {each['run']}"
        text = f"{each['passed']:,} of {runs:,} runs passed; {least}"
        cases.append(Case(each["name"], each["passed"] == runs, text))
    text = f"{report['recovered']:,} of {runs:,} runs recovered"
    _write(path, name, cases or [Case("recovered", report["recovered"] == runs, text)])


def _write(path: Path, suite: str, cases: Sequence[Case]) -> None:
    failures = sum(not each.passed for each in cases)
    counts = {"tests": str(len(cases)), "failures": str(failures), "errors": "0", "skipped": "0"}
    root = Element("testsuites", counts)
    owner = SubElement(root, "testsuite", counts, name=_text(suite))
    for name, passed, text in cases:
        case = SubElement(owner, "testcase", name=_text(name), classname=_text(suite))
        if not passed:
            SubElement(case, "failure", message=_text(text))
        SubElement(case, "system-out").text = _text(text)
    indent(root)
    with new_file(path, "wb") as file:
        file.write(tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _text(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "\ufffd", printable(text))
