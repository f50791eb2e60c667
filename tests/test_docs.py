"""The examples of the manual run, and print what the pages show."""

import re
from pathlib import Path

import pytest
from manual import console_examples

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def squeezed(text):
    return "".join(text.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments, shown in console_examples(page):
        outcome = run(*arguments)
        assert outcome.status != 2 or (shown and shown[0].startswith("derive:")), outcome.err
        for part in (part for line in shown for part in line.split("...")):
            assert squeezed(part) in squeezed(outcome.out + outcome.err), (arguments, outcome.out)


def anchors(page):
    """The names by which GitHub links to the page's headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    link = r"\]\(([\w./-]+\.(?:md|ipynb|png|svg|tex)|(?=#))(?:#([\w-]+))?\)"
    for name, anchor in re.findall(link, page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)
