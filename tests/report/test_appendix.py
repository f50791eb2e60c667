import re
import subprocess
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

import derive
from derive.report import pdf
from derive.report.appendix import checks
from derive.report.text import escape_markdown

GENERATED = Path(__file__).parents[2] / "generated"
needs_tex = pytest.mark.skipif(pdf.engine() is None, reason="no TeX engine is installed")

AWKWARD = r"""
title = "Système à 100% & \\input{x} #1 _a_ $5 <b>λ≤μ</b> 队 ~^|"
doc = "\\end{document} [a](b) `c` *d*"
[sizes]
number_of_machines_in_the_first_hall = 2
P = { default = 2, doc = "| a & b" }
[parameters]
failure_rate_of_a_machine_in_the_first_hall = 0.1
w = { default = 1e-9, latex = '\bar{\omega}^{\rm hot}_*' }
[state]
n = "0..number_of_machines_in_the_first_hall"
mode = ["fully_operational", "degraded_by_weather"]
[transitions."fail & burn_%"]
each = { k = "1..number_of_machines_in_the_first_hall - n" }
to = { n = "n + k" }
rate = "binomial(number_of_machines_in_the_first_hall - n, k)*failure_rate_of_a_machine_in_the_first_hall^k"
[transitions.repair]
when = "n > 0"
to = { n = "n - 1" }
rate = "min(n, P)/(2 if mode == degraded_by_weather else 1)"
[transitions.flip]
to = { mode = "degraded_by_weather if mode == fully_operational else fully_operational" }
rate = "1 + w"
[measures]
R = "reach(n == 2, mode == degraded_by_weather)"
T = "total(n, mode == degraded_by_weather)"
D = "diff(T, w) + elasticity(T, w) + sqrt(abs(R))*exp(-R)"
bad = "1/(T - T)"
"""
PRISM = """ctmc
const int N;
module m
  x : [0..N]; y : bool;
  [] x < N -> 2 : (x'=x+1) + 1 : (y'=!y);
  [] x > 0 & y -> 3 : (x'=0);
  [] x = N -> 1 : (y'=true);
endmodule
"""


def typeset(source):
    document, log = pdf.compiled(source)
    assert not re.findall(r"Overfull.*|.*Warning.*|Missing character.*", log)
    return document


ONE_OF_EACH_KIND = ("mixed-spares", "warm-standby", "multiple-vacations", "mg1", "cold-standby")


@needs_tex
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in ONE_OF_EACH_KIND else pytest.mark.slow) for name in derive.models()]
)
def test_a_catalogue_appendix_compiles_within_its_margins(name):
    """tests/test_generated.py shows that these files are what `derive appendix` writes."""
    assert typeset((GENERATED / name / "appendix.tex").read_text(encoding="utf-8")).startswith(b"%PDF")


@pytest.fixture
def awkward(write):
    return derive.load(write(AWKWARD))


@needs_tex
def test_awkward_text_comes_out_as_text(awkward, tmp_path):
    (tmp_path / "a.pdf").write_bytes(typeset(awkward.appendix(time=2).latex))
    try:
        text = subprocess.run(["pdftotext", tmp_path / "a.pdf", "-"], capture_output=True, text=True).stdout
    except FileNotFoundError:
        pytest.skip("pdftotext is not installed")
    assert all(part in text for part in ("100% & \\input{x} #1", "\\end{document}", "U+961F", "What was verified"))


@pytest.mark.slow
@needs_tex
def test_fragments_go_into_a_paper_of_two_columns(awkward, write):
    parts = [
        awkward.appendix(fragment=True, width=22, without="solution"),
        derive.load("erlang-c").appendix(fragment=True, width=22),
        derive.load(write(PRISM, "two words.prism")).appendix({"N": 2}, fragment=True, width=22),
        derive.Model.from_generator([[0, 1, 2], [3, 0, 4], [5, 6, 0]], name="matrix").appendix(fragment=True, width=22),
    ]
    derive.load("mmck").sweep(["L", "W"], {"c": "1..2", "mu": "1,2"}, digits=6).save(table := write("", "table.tex"))
    packages = re.search(r"\\usepackage\S*", parts[0].latex)[0]
    body = "".join(part.latex for part in parts) + table.read_text()
    typeset(rf"\documentclass[twocolumn]{{article}}{packages}\begin{{document}}\section{{A}}{body}\end{{document}}")
    assert all(part.passed for part in parts)


@pytest.mark.parametrize(
    "text", ["<b>x</b> &amp; [a](b) ![c](d)", "# *a* _b_ `c` ~~d~~ \\", "- a | b", "1. $x$", "> a"]
)
def test_markdown_sees_no_markup_in_text(text):
    (_, inline, _) = MarkdownIt().enable(["table", "strikethrough"]).parse(escape_markdown(text))
    assert [(token.type, token.content) for token in inline.children] == [("text", text)]


def test_markdown_has_its_diagram_beside_it_and_no_html(run, write, tmp_path):
    outcome = run(
        "appendix", write(AWKWARD), "--out", tmp_path / "my notes.md", "--sections", "notation,diagram", "--json"
    )
    assert [Path(name).name for name in outcome.json["files"]] == ["my notes.md", "my notes-diagram.svg"]
    page = MarkdownIt().enable("table").render((tmp_path / "my notes.md").read_text(encoding="utf-8"))
    assert 'src="my%20notes-diagram.svg"' in page
    assert "<b>" not in page
    assert '<td style="text-align:left">| a &amp; b</td>' in page


def test_the_values_are_those_of_the_settings():
    """M/M/1/2 with lambda = 1 and mu = 2 blocks with probability 1/7."""
    text = derive.load("mmck").appendix(
        {"c": 1, "K": 2, "lambda": 1, "mu": 2}, "blocking", sections="values", digits=20
    )
    assert "| $0.14285714285714285714$ |" in text.markdown


def test_the_record_lists_only_what_was_run():
    model = derive.load("mm1")
    assert "No check was run" in model.appendix(sections="rates,verification").markdown
    record = model.appendix(sections="balance,values,verification").markdown.partition("## Verification")[2]
    assert re.findall(r"^\| (\w+)", record, re.MULTILINE) == ["Result", "Balance", "Values"]
    assert "against chains that are cut off" in record
    assert "direct solve" not in record


def test_a_wrong_value_fails_the_appendix(run, monkeypatch):
    solve = checks.precise.solve_times
    monkeypatch.setattr(
        checks.precise, "solve_times", lambda c, v, *more: solve(c, {**v, "mu": v["mu"] + v["mu"] / 10**25}, *more)
    )
    outcome = run("appendix", "mmck", "--sections", "values,verification")
    assert (outcome.status, "DISAGREES" in outcome.out) == (1, True)


def test_what_does_not_exist_is_left_out_with_a_sentence(write):
    appendix = derive.load(write(PRISM, "m.prism")).appendix(sections="measures,values")
    assert "The model defines no measures." in appendix.markdown
    assert "The table of values is left out: no value is given for N." in appendix.markdown
    unstable = derive.load("mm1").appendix({"lambda": 3, "mu": 1}, "L", sections="values")
    assert "There is no value of $L$" in unstable.markdown


def test_verdicts_on_a_claims_file(run, write):
    claims = write('model = "mmck"\n[[claims]]\nid = "eq. 3_a"\nprinted = { L = "9.99" }', "claims.toml")
    outcome = run("appendix", "mmck", "--sections", "measures", "--claims", claims)
    assert r"eq.~3\_a & refuted" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "a.docx"], ".tex, .md, .pdf"),
        (["--sections", "rate"], "did you mean 'rates'"),
        (["--width", "5"], "20 to 80"),
        (["--time", "-1"], "negative"),
        (["--time", "0..1:50"], "at most 5"),
        (["--digits", "0"], "digits"),
        (["--set", "c=20"], "assumption"),
    ],
)
def test_bad_options(run, arguments, message):
    outcome = run("appendix", "mmck", *arguments)
    assert (outcome.status, message in outcome.err) == (2, True)


def test_a_pdf_needs_an_engine(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    outcome = run("appendix", "mmck", "--out", tmp_path / "a.pdf")
    assert (outcome.status, "TeX engine" in outcome.err, list(tmp_path.iterdir())) == (3, True, [])


@needs_tex
def test_the_engine_reads_no_file_outside_its_folder(write):
    with pytest.raises(derive.LimitError, match="made no PDF"):
        pdf.compiled(rf"\documentclass{{article}}\begin{{document}}\input{{{write('x', 'mine.tex')}}}\end{{document}}")
