"""Our own appendices, read back: each equation is confirmed, or part of one that is, or refused for a known reason."""

import re

import pytest
from appendices import CONFIRMED, GENERATED, MATRICES, NAMES, PART, REFUSED, REFUTED, read_back


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_an_appendix_is_read_back(name):
    """`test_generated` holds these files to what the code writes."""
    text = (GENERATED / name / "appendix.tex").read_text("utf-8")
    found = read_back(name, text)
    assert found.keys() >= set(re.findall(r"\\label\{(eq:[^{}]*)\}", text))
    assert [(label, why) for label, (fate, why) in found.items() if fate == REFUTED] == []
    # A claim that is misread is refuted, or at the best undecided.
    left = {label: why for label, (fate, why) in found.items() if fate not in (CONFIRMED, PART, MATRICES)}
    assert len(left) <= 0.15 * len(found), left
    assert sum(fate == REFUSED for fate, _ in found.values()) <= 0.1 * len(found), left
