"""Tables in LaTeX, Markdown and worksheets. In M/M/1/1, blocking = lambda/(lambda + mu) and P0 = 1 - blocking."""

import openpyxl
import pytest

import derive

SET = {"c": 1, "K": 1, "mu": 2}

BOOKTABS = r"""
\begin{table}[t]\centering\small\renewcommand{\arraystretch}{1.2}
\begin{tabular}{@{}rrrr@{}}
\toprule
 & & \multicolumn{2}{c}{Measures} \\ \cmidrule(lr){3-4}
$K$ & $\lambda$ & blocking & $P_0$ \\ \midrule
\multirow{2}{*}{1} & 1 & \textbf{0.2500}\tnote{a} & $7.5\times10^{-1}$ \\ % 0.9
 & $\frac{1}{2}$ & {\bf 0.1429}$^\dagger$ & 85.7\% \\[2pt]
\bottomrule
\end{tabular}
\caption{Losses for $\mu = 3$.}\label{tab:loss}
\end{table}
"""
GROUPS = r"""\begin{tabular}{l|cc|cc}
\multirow{2}{*}{$\lambda$} & \multicolumn{2}{c}{$\mu=1$} & \multicolumn{2}{c}{$\mu=3$} \\
 & blocking & P0 & blocking & P0 \\ \hline
1 & 0.5000 & 0.5 & 0.2500 & 0.75
\end{tabular}"""
PANELS = r"""\begin{tabular}{lcc} $\lambda$ & blocking & $\Pr(n = 0)$ \\
\multicolumn{3}{c}{$\mu = 1$} \\ 1 & 0.5000 & 0.5 \\ \multicolumn{3}{c}{$\mu = 3$} \\ 1 & 0.2500 & 0.75 \\
\end{tabular}"""
MARKDOWN = """Losses for $\\mu = 3$.

| $\\lambda$ | `blocking` | $P_{0}$ |
| --: | :-: | --- |
| 1 | **0.2500** | $7.5 \\times 10^{-1}$ |
| 3 | 1/2.00e0 | 0.5[^1] |
"""


def check(table, **keys):
    return derive.check("mmck", table=table, set=SET, **keys)[0]


@pytest.mark.parametrize("table", [BOOKTABS, GROUPS, PANELS, MARKDOWN], ids=range(4))
def test_every_number_is_read(table):
    finding = check(table)
    assert (finding.verdict, len(finding.evidence["numbers"])) == ("holds", 4)
    wrong = check(table.replace("0.2500", "0.2600"))
    assert [x["printed"] for x in wrong.evidence["numbers"] if x["status"] == "wrong"] == ["0.2600"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("$P_0$", "$L^{(2)}$", "heading"),
        ("$P_0$", r"$\bar{L}$", "heading"),
        (r"\multirow{2}{*}{1}", "", "line 7: the cell for K is empty"),
        (r"\multirow{2}", r"\multirow{4}", "line 7"),
        (r"85.7\%", r"$0.85 \pm 0.01$", "line 8"),
        (r"{\bf 0.1429}$^\dagger$ & 85.7\%", r"\multicolumn{2}{c}{0.5}", "line 8.*spans"),
        (r"\end{tabular}", "", "missing"),
    ],
)
def test_what_is_not_read_stops_the_check(old, new, cause):
    with pytest.raises(derive.InputError, match=cause):
        check(BOOKTABS.replace(old, new))


@pytest.mark.parametrize("form", ["to_text", "to_markdown", "to_latex"])
@pytest.mark.parametrize("measures", [["L"], ["mean(min(n, 2))", "L^2", "time_to(n == 1)", "diff(L, mu)"]])
def test_a_sweep_of_any_measures_is_read_back(form, measures):
    model = derive.load("mmck")
    sweep = model.sweep(measures, {"K": "3..4", "mu": [1, 2]}, {"c": 1}, jobs=1, progress=False)
    found = model.check(table=getattr(sweep, form)() + "\n")[0]
    assert (found.verdict, len(found.evidence["numbers"])) == ("holds", 4 * len(measures))


def test_a_table_by_its_label(tmp_path):
    folder = tmp_path / "paper"
    folder.mkdir()
    (folder / "loss.tex").write_text(BOOKTABS.replace("blocking", r"\loss").replace("textbf", "best"))
    macros = r"\newcommand{\loss}{\mathit{blocking}}\newcommand{\best}[1]{\textbf{#1}}"
    (folder / "main.tex").write_text(macros + "\n\\input{loss}\n% \\input{loss}\n\\input{../other}")
    (tmp_path / "other.tex").write_text(BOOKTABS.replace("tab:loss", "tab:other"))
    claims = 'model = "mmck"\nsource = "main.tex"\nset = { c = 1 }\n[[claims]]\nlabel = "tab:loss"\n'
    (folder / "claims.toml").write_text(claims)
    assert derive.check(folder / "claims.toml")["tab:loss"].verdict == "holds"
    (folder / "claims.toml").write_text(claims.replace("tab:loss", "tab:other"))
    with pytest.raises(derive.InputError, match="no .*label"):
        derive.check(folder / "claims.toml")


def test_a_worksheet_has_the_digits_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in [["mu", "λ", "blocking"], [1, 0.125, 0.11112], [None, 1, 0.5]]:
        sheet.append(row)
    sheet.merge_cells("A2:A3")
    sheet["B2"].number_format, sheet["C2"].number_format, sheet["C3"].number_format = "0.0", "0.0000", "0.0%"
    book.save(tmp_path / "t.xlsx")
    finding = check(str(tmp_path / "t.xlsx"))
    assert (finding.verdict, [x["printed"] for x in finding.evidence["numbers"]]) == ("holds", ["0.1111", "50.0%"])


@pytest.mark.parametrize("ending", ["csv", "tex", "md"])
@pytest.mark.parametrize("measures", [["Wq"], ["L", "blocking", "prob(n == 1)", "mean(n)"]])
def test_a_sweep_is_read_back(tmp_path, ending, measures):
    out = tmp_path / f"sweep.{ending}"
    derive.load("mmck").sweep(measures, {"lambda": ["1/3", 1e-7], "K": [4, 5]}, out=out)
    finding = derive.check("mmck", table=str(out))[0]
    assert (finding.verdict, len(finding.evidence["numbers"])) == ("holds", 4 * len(measures))
