"""Findings as JUnit XML: a suite for each profile, and a case for each finding."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from freshcdn.checks.output.records import Document, Finding
from freshcdn.verdict.phrases import printable


def junit(document: Document) -> str:
    root = Element("testsuites", name="freshcdn check", time=str(document["covered"]["seconds"]))
    coverage = SubElement(SubElement(root, "testsuite", name="coverage"), "testcase", classname="coverage")
    coverage.set("name", "the check saw the site")
    if document["problems"]:
        SubElement(coverage, "error", message=" ".join(document["problems"]))
    SubElement(coverage, "system-out").text = "\n".join([document["verdict"], *document["notes"]])
    for like in document["covered"]["likes"]:
        suite = SubElement(root, "testsuite", name=printable(like))
        for accepted, findings in enumerate((document["findings"], document["accepted"])):
            for finding in findings:
                if finding["like"] == like:
                    _add_case(suite, finding, bool(accepted))
        if document["complete"] and suite.find("*/failure") is None:
            SubElement(suite, "testcase", classname=printable(like), name="no error")
    for parent in (root, *root):
        for total, tag in (
            ("tests", "testcase"),
            ("failures", "failure"),
            ("errors", "error"),
            ("skipped",) * 2,
        ):
            parent.set(total, str(len(parent.findall(f".//{tag}"))))
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _add_case(suite: Element, finding: Finding, accepted: bool) -> None:
    name = f"{finding['kind']} {finding['route']} ({finding['cause']})"
    case = SubElement(suite, "testcase", classname=printable(finding["like"]), name=name)
    lines = [finding["happened"], finding["rule"], finding["cure"], *finding["reproduce"]]
    if accepted:
        detail = SubElement(case, "skipped", message="accepted")
    elif finding["severity"] == "error":
        detail = SubElement(case, "failure", type=finding["kind"], message=finding["happened"])
    else:
        detail, lines[0] = SubElement(case, "system-out"), f"Warning: {lines[0]}"
    detail.text = "\n".join(map(printable, lines))
