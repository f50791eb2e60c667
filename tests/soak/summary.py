"""What a soak found, and whether that is good enough."""

from collections import Counter, defaultdict

from soak.families import FAMILIES
from soak.trials import CRASHED, GENERAL, ITERATED, KINDS, OPEN, RIGHT, STEPPED, UNCONFIRMED, VERDICT, WRONG

LEAST_RIGHT = {VERDICT: 10_000, GENERAL: 2_000, ITERATED: 650, STEPPED: 500}  # in a whole run
MOST_OPEN = 0.1  # of the verdicts, and of the general formulas, on ordinary models
VERDICTS = ("proved", "holds", "refuted")


def is_fault(result):
    return result.status in (WRONG, CRASHED)


def described(result):
    head = f"{result.id}: {result.status.upper()}, {result.kind}, {result.seconds:.2f} s"
    return "\n    ".join(filter(None, [head, result.question, result.answer[:300], result.remark]))


def _family(result):
    return result.id.partition("/")[0]


def _share(results, status):
    return sum(result.status == status for result in results) / len(results)


def table(results):
    groups = defaultdict(list)
    for result in results:
        groups[result.kind, _family(result)].append(result)
        groups[result.kind, "all"].append(result)
    rows = [("question", "family", "asked", *VERDICTS, WRONG, CRASHED, OPEN, UNCONFIRMED, "seconds")]
    for kind, family in ((kind, family) for kind in KINDS for family in (*FAMILIES, "all")):
        if group := groups.get((kind, family)):
            statuses, answers = Counter(x.status for x in group), Counter(x.answer for x in group)
            verdicts = [answers[verdict] if kind == VERDICT else "" for verdict in VERDICTS]
            shares = [f"{_share(group, status):.1%}" for status in (OPEN, UNCONFIRMED)]
            seconds = f"{sum(result.seconds for result in group):.1f}"
            rows.append((kind, family, len(group), *verdicts, statuses[WRONG], statuses[CRASHED], *shares, seconds))
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows)]
    return "\n".join("  ".join(map("{:{}{}}".format, row, "<<" + ">" * len(row), widths)) for row in rows)


def slowest(results):
    ranked = sorted(results, key=lambda result: -result.seconds)
    return "Slowest: " + ", ".join(f"{result.id} {result.seconds:.1f} s" for result in ranked[:8])


def failures(results, is_whole):
    """A sentence for each demand that is not met."""
    found = [f"FAILED: {count} {status}" for status, count in Counter(x.status for x in results if is_fault(x)).items()]
    for kind, least in LEAST_RIGHT.items():
        asked = [result for result in results if result.kind == kind]
        ordinary = [result for result in asked if FAMILIES[_family(result)].IS_ORDINARY]
        if len(ordinary) >= 100 and (share := _share(ordinary, OPEN) + _share(ordinary, UNCONFIRMED)) > MOST_OPEN:
            found.append(
                f"FAILED: {share:.1%} of {kind}s on ordinary models are open or unconfirmed, more than {MOST_OPEN:.0%}"
            )
        if is_whole and (count := sum(result.status == RIGHT for result in asked)) < least:
            found.append(f"FAILED: only {count:,} {kind}s are confirmed, and not {least:,}")
    return found
