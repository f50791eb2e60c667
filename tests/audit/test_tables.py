"""A table is read in full, or the check stops and names the line.

One repairer, mu = 1.5. The weights are M!/(M - n)! (lambda/mu)^n, which by hand give

| M | lambda | down | AV |
|---|---|---|---|
| 3 | 0.1 | 0.21056 | 0.81404 |
| 3 | 0.25 | 0.54098 | 0.59016 |
| 4 | 0.1 | 0.29871 | 0.75325 |
"""

import pytest

import derive

SHOP = derive.Model(
    sizes={"M": 4},
    parameters={"lambda": 0.1, "mu": 1.5},
    state={"n": "0..M"},
    transitions={
        "failure": {"when": "n < M", "to": {"n": "n + 1"}, "rate": "(M - n)*lambda"},
        "repair": {"when": "n > 0", "to": {"n": "n - 1"}, "rate": "mu"},
    },
    measures={"down": "mean(n)", "AV": "prob(n == 0)", "up": "time_to(n > 0)", "share": "100*AV"},
)

# Each has the number 0.54098 or 59.016, and as many numbers in all as is stated.
READ = [
    ("(M, λ) (3, 0.1) (3, 0.25) (4, 0.1)\ndown 0.21056 0.54098 0.29871\nAV 0.81404 0.59016 0.75325", 6),
    ("(M, λ) down AV\n(3, 0.1) 0.21056 0.81404\n(3, 0.25) 0.54098 0.59016", 4),
    ("(M, λ),down\n(3, 0.1),0.21056\n(3, 0.25),0.54098", 2),
    ("(M; λ)\t(down; AV)\n(3; 0,25)\t(0,54098; 0,59016)", 2),
    ("M,down,AV\nλ = 0.1,,\n3,0.21056,0.81404\nλ = 0.25,,\n3,0.54098,0.59016", 4),
    ("M down\nPanel A: λ = 0.1\n3 0.21056\nPanel B: λ = 0.25\n3 0.54098", 2),
    ("λ = 0.1\nM,down\n3,0.21056\n\nλ = 0.25\nM,down\n3,0.54098", 2),
    ("M;down\nλ = 0,1\n3;0,21056\nλ = 0,25\n3;0,54098", 2),
    ("down,AV\nM = 3\nλ = 0.1\n0.21056,0.81404\nλ = 0.25\n0.54098,0.59016\n(M, λ) = (4, 0.1)\n0.29871,0.75325", 6),
    ("Table 3: lambda = 0.25\nM,down\n3,0.54098", 1),
    ("Table 3: lambda = 0.25\nM down\n3 0.54098", 1),
    ("Table 3. Measures for M = 3, 4 ($\\lambda=2.5\\times10^{-1}$/h, μ = 3/2)\nM,down\n3,0.54098", 1),
    ("Table 1: M = 3, λ = 0.25\nmu,down\n1.5,0.54098\nTable 2\nmu,down\n1.5,0.29871", 2),
    ("Table 3: λ = 0.25 (rho = 0.167)\nM,down,AV\n3,0.54098,0.59016\n1,0.14286,0.85714", 4),
    ("M,λ,down,AV\n3,0.25,0.54098,0.59016\n4,0.1,0.29871,0.75325\nNote: tolerance = 1e-9, CPU time = 0.3 s", 4),
    ("lambda,0.25\nM,down,AV\n3,0.54098,0.59016", 2),
    ("M,lambda,AV\n,1/h,%\n3,0.25,59.016", 1),
    ("lambda,mu\n0.25,1.5\nM,down\n3,0.54098", 1),
    ("lambda,0.25,mu,1.5\nM,down\n3,0.54098", 1),
    ("M = 3, λ = 0.25\ndown,down\n0.54098,0.54098", 2),
    ("M,λ,down,M,λ,down\n3,0.25,0.54098,4,0.1,0.29871\n,0.1,0.21056,,0.1,0.29871", 4),
    ("\\lambda & \\multicolumn{2}{c}{0.25} \\\\\nM & down & AV \\\\\n3 & 0.54098 & 0.59016 \\\\", 2),
    ("λ = 0.25,M,down\n,3,0.54098", 1),
    ("M,1/λ,down\n3,10,0.21056\n3,4,0.54098", 2),
    ("mu = 1.5\nM,λ/mu,down\n3,1/15,0.21056\n3,1/6,0.54098", 2),
    ("Table 2: λ = 0.25, so λ/mu = 0.167\nM,down\n3,0.54098", 1),
    ('M,λ,down\n3,0.1,0.21056\n",0.25,0.54098', 2),
    ("M,λ,down,AV\n3,0.1,0.21056,0.81404\n,0.25,0.54098,0.59016\n,0.1,0.21056,0.81404", 6),
    ("λ = 0.1 λ = 0.25\nM down AV down AV\n3 0.21056 0.81404 0.54098 0.59016", 4),
    (",λ = 0.1,,λ = 0.25,\nM,down,AV,down,AV\n3,0.21056,0.81404,0.54098,0.59016", 4),
    ("M,λ,down,M,λ,down\n3,0.1,0.21056,3,0.25,0.54098", 2),
    ("M,measure,λ = 0.1,λ = 0.25\n3,down,0.21056,0.54098\n3,AV,0.81404,0.59016", 4),
    (",M,λ,down,AV\n0,3,0.1,0.21056,0.81404\n1,3,0.25,0.54098,0.59016", 4),
    ("Run,7\nM,λ,down,AV\nPart of study 1\n3,0.25,0.54098,0.59016\n4,0.1,0.29871,0.75325\nMade with MATLAB 7", 4),
    ("{$M$} & {$\\lambda$} & {AV / \\unit{\\percent}} \\\\\n3 & 0.25 & \\num{59.016}\\tnote{1} \\\\", 1),
    ("M,lambda,share\n,1/h,%\n3,0.25,59.016", 1),
    ("M lambda AV\n- (1/h) (%)\n3 0.25 59.016", 1),
    ("M λ (1/h) AV (%)\n3 0.25 59.016", 1),
    ("M,λ (×10⁻³),AV [%]\n3,250,59.016%", 1),
    ("M,λ,AV\n,10^-3,x10^-2\n3,250,59.016", 1),
    ("M,λ×10³,AV × 10^2\n3,250,59.016", 1),
    ('M,λ (per 1000 h),"AV, %"\n3,250,59.016', 1),
    ("Availability in percent\nM,λ,AV\n3,0.25,59.016", 1),
    ("M,lambda,down\n3,0.1,0.21056\n\\textbf{3},\\textbf{0.25},\\textbf{0.54098}", 2),
    ("| $M$ | $\\lambda$ | down |\n|-|-|-|\n| **3** | *0.25* | $\\mathbf{0.54098}$ |", 1),
    ("M*,lambda,down†\n3ᵃ,0.25^b,0.54098†\n4,0.1,0.29871 (c)\n† The worst case", 2),
    ("M,lambda,AV\n3,0.1,0.81404\nM,lambda,AV\n4,0.1,0.75325\nλ,M,down\n0.25,3,0.54098", 3),
    ("M,lambda,down,Remarks\n3,0.1,0.21056,see note 2\n3,0.25,0.54098,worse than M = 4", 2),
    (",M,down\nλ=0.1,3,0.21056\nλ=0.25,M=3,0.54098", 2),
    ("lambda,down (M = 3)\nlambda = 0.1,0.21056\nlambda=0.25,0.54098", 2),
    ("M,down (λ=0.1),down (λ=0.25)\n3,0.21056,0.54098", 2),
    ("M,3,4\nλ = 0.1\ndown,0.21056,0.29871\nλ = 0.25\ndown,0.54098,-", 3),
    ("M,,3,3\nλ,1/h,0.1,0.25\nAV,%,81.404,59.016", 2),
    ("M,3,4\nλ,0.1,0.1\nAV,0.81404,0.75325\nM,3,3\nλ,0.1,0.25\ndown,0.21056,0.54098", 4),
    ("Table 2: M = 3\nMeasure,λ=0.1,λ=0.25\ndown,0.21056,0.54098", 2),
    ("M λ down prob(n==M)\n3 0.25 0.54098 -\n3 0.1 0.21056 1.4472 × 10−3", 3),
]


def judged(text, **keys):
    return SHOP.check(table=text + "\n", **keys)[0]


@pytest.mark.parametrize(("text", "count"), READ)
def test_every_number_is_checked(text, count):
    found = judged(text)
    assert (found.verdict, len(found.evidence["numbers"])) == ("holds", count)
    assert judged(text.replace("54098", "57098").replace("59.016", "58.016")).verdict == "refuted"


@pytest.mark.parametrize(
    "text",
    [
        "M \\ λ,0.1,0.25\n3,0.21056,0.54098",
        "M \\ λ (%) 10 25\n3 0.21056 0.54098",
        "M,λ=0.1,λ=0.25\n3,0.21056,0.54098",
        "mu \\ λ,0.1\nM = 3\n1.5,0.21056\nmu \\ λ,0.25\n1.5,0.54098",
        "mu \\ (M, λ);(3, 0.1);(3, 0.25)\n1.5;0.21056;0.54098",
    ],
)
def test_a_two_way_table(text):
    assert judged(text, measure="down").summary == "Both numbers are right: rounded."


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("M,down\n3,0.21056\nTotal,0.50927", "line 3"),
        ("M down\n3 0.21056\nthe last one 4 0.99871", "line 3"),
        ("M,down\n3,0.21056\n4 0.99871", "line 3"),
        ("M,down\n3,0.21056\n4x,0.99871y", "line 3"),
        ("M,down\n3,0.21056 ± 0.001\n4,0.29871", "line 2"),
        ("M,down\n3,0.21056¹\n4,0.29871", "line 2"),
        ("Case,down\nbase,0.29871\nTotal,0.50927", "line 3: down comes twice"),
        ("M,down\nExact\n3,0.21056\nSimulated\n3,0.21311", "line 5: down comes twice"),
        ("M,lambda,down,AV\n3,0.21056,0.81404", "line 2 lacks cells"),
        ("M,down\n3,0.21056\nM,dwn\n4,0.75325", "line 3: the heading 'dwn'"),
        ("M,down,error\n3,0.21056,1e-3±2", "the heading 'error'"),
        ("Table 3: a failure rate of 0.25\nM,down\n3,0.54098", "line 1: the 0.25 .* is not read"),
        ("Table 3: lamda = 0.25\nM,down\n3,0.21056", "line 1: .*did you mean 'lambda'"),
        ("Table 3: rho = 0.1\nM,down\n3,0.32353", "line 1: the 0.1 .* is not read"),
        ("M,down\n3,0.54098\nNote: rho = 0.167", "line 3: the 0.167 .* is not read"),
        ("M,down\n3,0.21056\nNote: mu = 5", "line 3"),
        ("M,down\n3,0.54098\nA failure rate of 0.25 is used.", "line 3"),
        ("Mean time to failure 4\nM,down\n3,0.54098", "line 1"),
        ("M,down\n1,0.0625\n3,0.54098*\n4,0.29871\n* rho = 0.167", "line 5"),
        ("Table 3: lambda = mu/6\nM,down\n3,0.54098", "line 1: .* is not one number"),
        ("Table 3: 1/lambda = 4\nM,down\n3,0.54098", "line 1: .* is not one number"),
        ("Table 3: lambda = 0.1, 0.25\nM,down,AV\n3,0.21056,0.81404", "line 1"),
        ("M,down\n3,0.54098*\n4,0.29871\n* lambda = 0.25", "line 4: it is not clear for which"),
        ("M,down\nλ = 0.25\n3,0.54098\nmu = 2\n3,0.5", "line 4: it is not clear whether lambda"),
        (",,λ = 0.25\nM,down,AV\n3,0.21056,0.59016", "line 1: .* some of the columns only"),
        ("M,down,down\n,λ=0.1,λ=0.25\n3,0.21056,0.54098", "line 2: it gives lambda two values"),
        (",0.1,0.25\nM,down,down\n3,0.21056,0.54098", "line 1: .* come before the headings"),
        ("M,down,Note\n3,0.21056,\n3,0.54098,λ=0.25", "line 3: a remark sets lambda for some rows only"),
        ("(M, λ),down\n(3, 0.1, 2),0.21056", "line 2: .* one number for each"),
        ("M,lambda,up\n,1/h,min\n3,0.1,200", "two units of time, h and min"),
        ("Table 1: λ = 0.1 per hour\nM,up (days)\n3,0.1389", "two units of time"),
        ("M,up (min)\n3,200.0", "off by a factor of 60"),
        ("M,AV (×100)\n3,81.404", "off by a factor of 10,000"),
        ("M,λ (×10^3),AV\n3,100,0.81404", "line 2: .* may mean that lambda has been multiplied"),
        ("M,AV (dB)\n3,-0.8935", "not a unit that is known"),
        ("M,down,AV\n3,21.056,81.404\nAll values are in %.", "line 3: .* off by a factor of 100"),
    ],
)
def test_what_may_be_misread_stops_the_check(text, message):
    with pytest.raises(derive.InputError, match=message):
        judged(text)


def test_the_claim_converts_units():
    """With M = 1 and lambda = 1/2, AV at the time t is (3 + exp(-2t))/4, and the mean up time is 2."""
    text = "M,λ (1/h),t (min),AV,up\n,,,,min\n1,0.5,30,0.84197,120.0"
    assert judged(text, columns={"t (min)": "time (x 1/60)", "up": "60*up"}).verdict == "holds"
    assert judged("M,A (%)\n3,81.404", columns={"A (%)": "100*AV"}).verdict == "holds"
    assert judged("M,A (%)\n3,81.404", columns={"A (%)": "AV"}).verdict == "holds"


def test_the_report_says_how_the_table_was_read():
    text = "Table 3: λ = 0.25\nM,AV (%),CPU\n3,59.016,0.2\n# 4,99.9,0.3\n5,,0.4\nComputed on 2 cores"
    found = judged(text, columns={"CPU": ""})
    assert found.summary.endswith("Not checked: line 4, line 6, line 5.")
    assert set(found.details) == {
        "Line 1 sets lambda = 0.25.",
        "By '(%)', the numbers of AV (%) are in units of 0.01.",
        "Passed over: the cells of 'CPU'.",
        "Passed over, line 4: '# 4,99.9,0.3'.",
        "Passed over, line 5: '5, 0.4'.",
        "Passed over, line 6: 'Computed on 2 cores'.",
    }
