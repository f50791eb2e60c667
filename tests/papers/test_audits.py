"""The audits find what a separate solve of the papers found, and raise no other alarm."""

from functools import cache

import pytest

import derive

# Every claim that is to be refuted, with whose fault it may be.
REFUTED = {
    "mixed-spares": {"eq. 3l": "damaged", "eq. 12, line 2": "printed", "eq. 14": "printed"},
    "team-vacations": {"eq. 3": "damaged", "eq. 4": "printed", "the order of Q": "printed"},
    "single-vacation": {
        "section 5.2, values": "printed",
        "section 5.2, optimum": "reading",
        "section 5.2, optimum in theta": "reading",
        "table 3": "printed",
        "table 3, optimum for (3.6, 0.5)": "printed",
        "table 4": "printed",
    },
    "threshold-recovery": {"eq. 6": "damaged"},
    "warm-standby": {"the chain is irreducible": "reading", "eq. 8.4": "printed"},
    "working-vacation": {},
    "unreliable-service": {f"eq. 8.{n}": "damaged" for n in (33, 34, 39, 40, 48)} | {"eq. 8.41": "printed"},
    "unreliable-service-cost": {
        "section 8.7, least cost with eq. 8.45": "reading",
        "section 8.7, least cost with the list of costs": "reading",
        "table 8.1, last row": "damaged",
        "table 8.2": "reading",
        "table 8.3": "reading",
        "table 8.3, optimum for C_vi = 25, C_1 = 70": "reading",
    },
}

# The fewest claims of each paper that are to be proved.
PROVED = {
    "mixed-spares": 38,
    "single-vacation": 25,
    "team-vacations": 27,
    "threshold-recovery": 12,
    "unreliable-service-cost": 1,
    "unreliable-service": 24,
    "warm-standby": 11,
    "working-vacation": 18,
}

# The quick tests take these claims, true ones beside false ones. The slow ones take each audit whole.
QUICK = {
    "mixed-spares": ["eq. 3l", "eq. 12, line 2", "eq. 14", "eq. 14, corrected"],
    "team-vacations": ["eq. 4", "the order of Q", "the example"],
    "single-vacation": ["table 2", "table 3", "table 4", "table 3, optimum for (3.6, 0.5)", "eq. 28"],
    "threshold-recovery": ["eq. 6", *(f"table {number}" for number in ("I", "II", "III", "IV", "V", "VI"))],
    "warm-standby": ["the chain is irreducible", "eq. 8.4"],
    "working-vacation": ["eq. 8.12", "eq. 8.22"],
    "unreliable-service": ["eq. 8.33", "eq. 8.41", "eq. 8.41, corrected", "eq. 8.43"],
    "unreliable-service-cost": ["table 8.1, last row", "table 8.2", "table 8.3"],
}


@cache
def audit(name, whole):
    return derive.check(name, only=None if whole else QUICK[name])


def doubts(found):
    return {finding.id: (finding.verdict, finding.origin) for finding in found if not finding}


def numbers(name, *claims):
    return [number for claim in claims for number in audit(name, whole=False)[claim].evidence["numbers"]]


def wrong(name, *claims):
    return {number["printed"]: number for number in numbers(name, *claims) if number["status"] == "wrong"}


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=() if x in ("single-vacation", "mixed-spares") else pytest.mark.slow) for x in REFUTED],
)
def test_some_findings_and_no_false_alarm(name):
    assert doubts(audit(name, whole=False)) == {
        k: ("refuted", origin) for k, origin in REFUTED[name].items() if k in QUICK[name]
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", REFUTED)
def test_all_the_findings_and_nothing_else(name):
    found = audit(name, whole=True)
    assert doubts(found) == {claim: ("refuted", origin) for claim, origin in REFUTED[name].items()}
    assert sum(finding.verdict == "proved" for finding in found) >= PROVED[name]


def test_wu_and_ke_have_192_of_198_values_right():
    tables = ["table 2", "table 3", "table 4"]
    found = wrong("single-vacation", *tables)
    assert len(numbers("single-vacation", *tables)) == 198
    assert found.keys() == {"6.63782", "0.63529", "4.84069", "14.7644", "14.8087", "1.08524"}
    assert found["6.63782"]["value"].startswith("0.6637815") and "decimal point" in found["6.63782"]["cause"]
    assert found["0.63529"]["right"] == "0.63527"
    assert all("twice" in found[printed]["cause"] for printed in ("4.84069", "14.7644", "14.8087", "1.08524"))


def test_yang_et_al_truncate_one_table_and_round_five():
    for table in ("I", "II", "III", "IV", "V", "VI"):
        statuses = [number["status"] for number in numbers("threshold-recovery", f"table {table}")]
        assert len(statuses) == 33
        assert ("truncated" in statuses) == (table == "IV")


def test_the_misprints_in_the_chapters_tables():
    name = "unreliable-service-cost"
    assert wrong(name, "table 8.2").keys() == {"420.133113"}
    assert wrong(name, "table 8.2")["420.133113"]["value"].startswith("420.113113")
    assert wrong(name, "table 8.3").keys() == {"379.399740", "393.397104", "408.345142", "380.013859", "380.801008"}


@pytest.mark.parametrize(
    ("name", "claim", "evidence"),
    [
        ("mixed-spares", "eq. 3l", ["lambda_d"]),
        ("single-vacation", "table 3, optimum for (3.6, 0.5)", ["S = 9, R = 4, V = 1", "793.778", "0.90377"]),
        pytest.param("single-vacation", "section 5.2, optimum", ["2.859937", "1021.460771"], marks=pytest.mark.slow),
        pytest.param("single-vacation", "section 5.2, optimum in theta", ["theta = 0.0001"], marks=pytest.mark.slow),
        ("warm-standby", "eq. 8.4", ["2*lambda"]),
        ("unreliable-service", "eq. 8.41", ["P(busy, 2) is missing", "P(busy_check, 2) is missing"]),
        pytest.param(
            "unreliable-service-cost", "section 8.7, least cost with eq. 8.45", ["383.41"], marks=pytest.mark.slow
        ),
        ("unreliable-service-cost", "table 8.1, last row", ["378.067861"]),
        pytest.param(
            "unreliable-service-cost",
            "table 8.3, optimum for C_vi = 25, C_1 = 70",
            ["mu_b = 2.954549"],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_correction_is_computed_and_not_taken_from_a_note(name, claim, evidence):
    finding = audit(name, whole=claim not in QUICK[name])[claim]
    computed = " ".join([finding.summary, *finding.details])
    assert [text for text in evidence if text not in computed] == []
