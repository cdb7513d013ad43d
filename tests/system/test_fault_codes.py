"""docs/diagnostics.md keeps up with the table of faults."""

import re

from harness import ROOT

CLEARED_BY = {"CONNECTED": "the next connection", "RECEIVED": "the next record",
              "SENT": "the next delivered record"}


def rule_of(cleared_by):
    return next((rule for rule, words in CLEARED_BY.items() if cleared_by.startswith(words)),
                "CLEARED")


def test_each_code_is_documented_with_its_name_and_what_clears_it():
    source = (ROOT / "src/base/fault.c").read_text("utf-8")
    page = (ROOT / "docs/diagnostics.md").read_text("utf-8")
    built = re.findall(r'\{"(\w{4})", "(\w+)",\s+FAULT_UNTIL_(\w+)\}', source)
    rows = re.findall(r"^\| (\w{4}) \| `(\w+)` \| .+ \| (.+) \|$", page, re.M)
    assert len(built) == source.count("[FAULT_") - source.count("[FAULT_KIND_COUNT]") > 0
    assert [(code, name, rule_of(last)) for code, name, last in rows] == built
