"""Questions about a draft with clocks: claims for every law, the simulation, and the supplementary-variable equations.

Each gives a status, an answer and a remark. The draft's laws have two Erlang stages, so the second moment of each is
3/2 of its squared mean.
"""

import derive
from soak.oracle import Undefined, Unknown

RIGHT, UNCONFIRMED, OPEN, WRONG = "right", "unconfirmed", "open", "wrong"

# Added to a true formula. The second is 0 for the default law only, and the third for exponential times only.
FAULTS = ("0", "moment({0}, 2)/moment({0}, 1)^2 - 3/2", "moment({0}, 2) - 2*moment({0}, 1)^2")
_LONGEST = 100_000  # characters
_WIDER = 6.072 / 2.744  # from an interval at 99% to one that misses once in a million


def general(case):
    """The model in which each law is general, with its own as the default."""
    tables = case.draft.model_tables
    laws = {
        name: law | {"law": "general", "default": law.get("default", law["law"])}
        for name, law in tables["laws"].items()
    }
    return derive.Model(**tables | {"laws": laws})


def claim(case, measure, fault):
    """The measure's own formula is claimed for every law. The checker's witnesses come from the numeric solver."""
    model = general(case)
    formula = model.chain().formula(measure)
    if len(formula.text) > _LONGEST or "inf" in formula.text:
        return OPEN, "", "the claim was not put: its formula is infinite, or too long to parse in time"
    law = next(iter(case.draft.model_tables["laws"]))
    finding = model.check(f"{measure} == ({formula.text}) + {fault.format(law)}", assume=formula.domain)[0]
    if finding.verdict == "undecided":
        return OPEN, finding.verdict, finding.summary
    return RIGHT if (finding.verdict == "refuted") == (fault != "0") else WRONG, finding.verdict, finding.summary


def simulation(case, measure):
    try:
        expected = float(case.oracle.value(measure, case.defaults)[0])
    except (Undefined, Unknown):
        return UNCONFIRMED, "", ""
    found = case.model.chain().solve(measures=[measure], method="simulate", events=20_000)
    if measure not in found.intervals or len(found.notes) > 1:
        return UNCONFIRMED, "", found.notes[-1]
    low, high = found.intervals[measure]
    is_inside = expected == low or abs(expected - (low + high) / 2) <= _WIDER * (high - low) / 2 + 1e-9
    return RIGHT if is_inside else WRONG, found.text(measure), f"it is {expected}"


def equations(case):
    """They are withheld if they fail their own check."""
    try:
        return RIGHT, f"{len(case.model.equations())} equations", ""
    except derive.LimitError as error:
        return WRONG if "withheld" in str(error) else OPEN, "refused", str(error)
