"""Our own appendices, read back: each equation is confirmed, or a definition, or refused for a reason that is known."""

import re
from pathlib import Path

import pytest
from appendices import claims_file

import derive

GENERATED = Path(__file__).parents[3] / "generated"
NAMES = sorted(path.parent.name for path in GENERATED.glob("*/appendix.tex"))
# Recursive schemes, equations in supplementary variables, single entries of matrices, and what only those use.
REFUSED = r":(step|scheme)-|a density in an elapsed time|h_\w\(x\)|\[Q_|it defines (R_|q_|\\mathcal\{A\}|w_)"


def read_back(name, text, write):
    write(text, "appendix.tex")
    audit = derive.check(write(claims_file(name, text), "claims.toml"))
    unread = [finding for finding in audit if finding.summary.startswith("It was not read")]
    assert [repr(x) for x in unread if not re.search(REFUSED, f"{x.id} {x.summary}")] == []
    assert [repr(finding) for finding in audit if finding.verdict == "refuted"] == []
    seen = {re.sub(r" \(\d+\)$", "", finding.id) for finding in audit} | audit.to_json()["omitted"].keys()
    assert seen >= set(re.findall(r"\\label\{(eq:[^{}]*)\}", text))
    assert sum(map(bool, audit)) >= 0.8 * (len(audit) - len(unread)) > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_an_appendix_is_read_back(name, write):
    """`test_generated` holds these files to what the code writes."""
    read_back(name, (GENERATED / name / "appendix.tex").read_text("utf-8"), write)
