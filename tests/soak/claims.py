"""Random measures and claims about any draft: theorems, theorems that are spoilt in one place, and guesses."""

from dataclasses import replace
from fractions import Fraction

from soak.drafts import Claim, guess, names_in, shifted, substituted, theorem


def measure(draft, random):
    """One that needs no time."""
    x, (c, d) = random.choice(draft.rewards), random.sample(draft.conditions, 2)
    flow = f"flow({random.choice(draft.flows)})"
    long_run = [f"mean({x})", f"mean({x})", f"prob({c})", f"prob({c})", flow, f"mean({x})/{flow}"]
    passages = [f"reach({c})", f"reach({c}, {d})", f"time_to({c})", f"total({x}, {c})", f"total({x})"]
    return random.choice(long_run + passages)


def measure_in_time(draft, random):
    x, (c, d) = random.choice(draft.rewards), random.sample(draft.conditions, 2)
    flow = f"flow({random.choice(list(draft.moves))})"
    linear = [
        f"mean({x})",
        f"prob({c})",
        flow,
        f"1 - reach({c})",
        f"reach({c}, {d})",
        f"total({x}, {c})",
        f"total({x})",
    ]
    return random.choice([*linear, f"mean(({x})^2) - mean({x})^2"])


def _equation(draft, is_forward):
    """The balance or forward equation of every state, whose coordinates are i and j."""
    here = dict(zip(draft.ends, "ij"))
    out, into = [], []
    for move in draft.moves.values():
        rate = f"({move.rate}) if {move.when} else 0"
        source = {x: shifted(here[x], -move.jump.get(x, 0)) for x in here}
        is_state = " and ".join(f"0 <= {source[x]} <= {end}".removesuffix(" <= inf") for x, end in draft.ends.items())
        out.append(f"({substituted(rate, here)})")
        into.append(f"(({substituted(rate, source)}) if {is_state} else 0)*P({', '.join(source.values())})")
    state = ", ".join(here.values())
    left = f"dP({state}) + " if is_forward else ""
    equation = f"{left}({' + '.join(out)})*P({state}) == {' + '.join(into)}"
    return Claim({"equation": equation, "each": {here[x]: f"0..{end}" for x, end in draft.ends.items()}}, True)


def _theorems(draft, random):
    (x, y), (c, d) = random.sample(draft.rewards, 2), random.sample(draft.conditions, 2)
    name, move = random.choice(list(draft.moves.items()))
    end = draft.ends["n"]
    found = [
        theorem(f"mean({x} + 2*({y})) == mean({x}) + 2*mean({y})"),
        theorem(f"prob({c}) == 1 - prob(not ({c}))"),
        theorem(f"prob(({c}) or ({d})) <= prob({c}) + prob({d})"),
        theorem(f"flow({name}) == mean(({move.rate}) if {move.when} else 0)"),
        theorem(f"reach({c}, {d}) + reach(({d}) and not ({c}), {c}) == reach(({c}) or ({d}))"),
        theorem(f"reach({c}, {d}) <= reach({c})"),
        theorem(f"time_to({c}) == total(1, {c})"),
        theorem(f"total({x} + {y}, {c}) == total({x}, {c}) + total({y}, {c})"),
        theorem(f"total({x}, {c}) <= total({x})"),
        theorem(f"total({x}) >= 0"),
        _equation(draft, is_forward=False),
    ]
    if len(draft.ends) == 1:
        found.append(theorem(f"sum(k*P(k), k, 0, {end}) == mean(n)"))
    if not draft.is_endless:
        found += [theorem(f"sum(prob(n >= k), k, 1, {end}) == mean(n)"), theorem(f"mean(n) <= {end}")]
    return found


def _theorems_in_time_and_derivatives(draft, random):
    x, c = random.choice(draft.rewards), random.choice(draft.conditions)
    starts = draft.starts or [draft.start | {"probability": "1"}]
    at_first = " + ".join(f"({start['probability']})*({substituted(x, start)})" for start in starts)
    rates = [name for name in draft.parameters if name != "p"]
    euler = " + ".join(f"{rate}*diff(prob({c}), {rate})" for rate in rates)
    has_kink = any("lambda - mu" in move.rate for move in draft.moves.values())
    return [
        Claim({"formula": f"{euler} == 0"}, is_theorem=not has_kink),
        theorem(f"elasticity(mean({x}), lambda)*mean({x}) == lambda*diff(mean({x}), lambda)"),
        theorem(f"at(mean({x}), 0) == {at_first}"),
        theorem(f"at(total({c}), 2) == 2 - at(total(not ({c})), 2)"),
        theorem(f"prob({c}) + prob(not ({c})) == 1", time="t"),
        _equation(draft, is_forward=True),
    ]


def _guesses(draft, random):
    x, (c, d) = random.choice(draft.rewards), random.sample(draft.conditions, 2)
    found = [
        guess(f"reach({c}) == 1"),
        guess(f"reach({c}, {d}) > 0"),
        guess(f"prob({c}) {random.choice(['> 0', '< 1', '== 0', '== 1'])}"),
        guess(f"time_to({c}) < inf"),
        guess(f"total({x}) {random.choice(['== inf', '< inf'])}"),
        guess(f"total({x}, {c}) == total({x})"),
        guess(f"flow({random.choice(list(draft.moves))}) > 0"),
        guess(f"{measure(draft, random)} <= {random.choice(['1', '5', '10^6'])}"),
        guess(f"{measure(draft, random)} == {measure(draft, random)}"),
    ]
    if random.random() < 0.3:
        nowhere = random.choice([["lambda > 2", "lambda^2 < 4"], ["2*floor(lambda) == 3"]])
        found.append(Claim({"formula": f"reach({c}) <= 1", "assume": nowhere}, is_empty=True))
    if not draft.is_endless:
        found += [
            guess(f"diff(mean({x}), lambda) {random.choice(['>=', '<='])} 0"),
            guess(f"sum(at(prob(n == k), k), k, 1, {draft.ends['n']}) <= 1"),
            guess(f"reach({c}) == prob({c})", time=1),
        ]
    return found


def _flaws(draft, random):
    """Conditions that hold only in a corner, each with a point of that corner."""
    k, other = random.randint(2, 5), draft.parameters[-1]
    found = [
        (f"lambda > 10^{k + 3}", {"lambda": 10 ** (k + 4)}),
        (f"lambda == {k}/7", {"lambda": Fraction(k, 7)}),
    ]
    if "mu" in draft.parameters:
        found += [
            (f"lambda == {k}*mu", {"lambda": k, "mu": 1}),
            (f"{k}*lambda == mu", {"lambda": 1, "mu": k}),
            (f"10^{k + 3}*lambda < mu", {"lambda": 1, "mu": 10 ** (k + 4)}),
        ]
    if other == "p":
        found.append(("p == 1", {"p": 1}))
    for size in draft.sizes:
        found.append((f"{size} == {k + 3}", dict.fromkeys(draft.sizes, k + 3)))
    if len(draft.sizes) == 2:
        found += [(f"K > {k}*c + 3", {"c": 1, "K": k + 4}), (f"c > {k} and K == c", {"c": k + 1, "K": k + 1})]
    return found


def spoilt(claim, draft, random):
    """An equality with a term added to its right side: everywhere, in a corner, or in a corner that is assumed away."""
    kind = next(key for key in ("formula", "equation", "states") if key in claim.keys)
    text = claim.keys[kind]
    if kind == "states":
        return Claim({kind: f"{text} + ({draft.sizes[0]} == 6)"}, hints=(dict.fromkeys(draft.sizes, 6),))
    amount = random.choice(["1", "1/10^12", "lambda"])
    if kind == "equation":
        amount += f"*P({', '.join(claim.keys['each'])})"
    if random.random() < 0.2:
        return Claim(claim.keys | {kind: f"{text} + {amount}"}, free=claim.free)
    corner, hint = random.choice(_flaws(draft, random))
    keys = claim.keys | {kind: f"{text} + (1 if {corner} else 0)*{amount}"}
    if random.random() < 0.2:
        return replace(claim, keys=keys | {"assume": [*keys.get("assume", []), f"not ({corner})"]})
    return Claim(keys, hints=(hint,), free=claim.free)


def _with_a_setting(claim, draft, random):
    """A theorem stays one. A number of states is not about parameters, and an assumption may leave them no room."""
    options = [{size: 3} for size in draft.sizes]
    if "states" not in claim.keys and "assume" not in claim.keys:
        options += [{name: 1} for name in draft.parameters]
    return replace(claim, keys=claim.keys | {"set": random.choice(options)}) if options else claim


def _needs_a_steady_state(claim):
    return "formula" in claim.keys and not names_in(claim.keys["formula"]).isdisjoint({"mean", "prob", "flow", "P"})


def _is_equality(claim):
    return "formula" not in claim.keys or not any(f") {sign} " in claim.keys["formula"] for sign in ("<=", ">="))


def claims(draft, random):
    """Ten claims."""
    general = _theorems(draft, random)
    if not draft.is_endless:
        general += _theorems_in_time_and_derivatives(draft, random)
    equalities = [claim for claim in general + draft.claims if claim.is_theorem and _is_equality(claim)]
    drawn = [
        *random.sample(general, 3),
        *random.sample(draft.claims, 2),
        *random.sample(_guesses(draft, random), 2),
        *(spoilt(claim, draft, random) for claim in random.sample(equalities, 3)),
    ]
    if draft.is_never_stable:
        drawn = [replace(claim, is_empty=True) if _needs_a_steady_state(claim) else claim for claim in drawn]
    return [_with_a_setting(claim, draft, random) if random.random() < 0.2 else claim for claim in drawn]
