"""The measures of `Units`, from binomial moments (Takács).

Let M be the most units with which the clock runs: N - 1 if it stands still at N, and else N. Let Y be the count as it
ends. It then starts with min(Y + 1, M) units, or with Y if none joins. Each set of r among them stays whole until
its next end with the probability B*(r theta). So the binomial moments U(r) = E binomial(Y, r) obey

    U(r) = B*(r theta) (U(r) + q U(r - 1) - q binomial(M, r - 1) U(M)),    U(0) = 1,

since U(M) = P(Y = M). This is of first order, and its solution is

    U(r) = T(r)/(u(r) S),    u(r) = prod_(i=1..r) (1 - B*(i theta))/(q B*(i theta)),
    T(r) = sum_(j=r..M) binomial(M, j) u(j),    S = T(0).

Without a bound, U(r) = 1/u(r). Let nu be the rate of the ends at which a unit would join. In the long run x falls from
k as often as it rises to k, so k theta P(x = k) = nu P(Y = k - 1), and the binomial moments of x itself are

    m(r) = nu (U(r - 1) - binomial(N, r - 1) P(Y = N))/(r theta),    r >= 1.

Means of polynomials follow by Newton's formula, and P(x = k) = sum_r (-1)^(r-k) binomial(r, k) m(r).

Passages start with a new clock. With the bound k, a unit is lost at every S-th try; so to rise from k to k + 1 takes
S tries, with M = k. For the time h(x) to fall to 0, put h(x) = sum_r h_r binomial(x, r). Thinning keeps terms apart:

    h_(r+1) = h_r u(r)/u(r - 1) + (-1)^r (u(r)/(r theta u(r - 1)) + h_1),    1 <= r <= M,

and h(M + 1) - h(M) gives h_1: it is the mean stay at N if the clock stands still there, and else 0.
"""

from collections.abc import Callable, Collection, Iterator

from derive.algebra.differences import differences
from derive.algebra.polynomial import Polynomial, tidy
from derive.errors import excerpt
from derive.forms.birth_death.records import NoGeneralForm, Part, Step
from derive.forms.fixed.lowest_terms import lowest_terms, without_minus
from derive.forms.thinning.units import Units
from derive.language import laws, tree
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, put_in, substitute, transform
from derive.language.tree import BINDERS, COMPARISONS, CONDITIONS, FALSE, INF, LAW_MEASURES, ONE, OPERATORS, ZERO, Expr
from derive.logic import Region, at_most
from derive.logic.domain import Condition, Domain, Reason
from derive.logic.signs.expressions import is_nonzero

_PARTS = ("u", "S", "T", "Z", "m", "f", "v", "y", "h", "U")
_INDICES = ("i", "j", "k", "r")
_POLYNOMIALS_ONLY = "without an end, only the means of polynomials have a formula, and not a probability"


class Moments:
    """Formulas in the named `parts`. `domain` has what those written so far have needed."""

    def __init__(self, units: Units, taken: Collection[str]) -> None:
        self.units, self.domain = units, Domain()
        self.names = {letter: fresh_name(letter, taken) for letter in (*_PARTS, *_INDICES, "b")}
        self._letters = {letter: tree.name(name) for letter, name in self.names.items()}
        self._letters |= {"N": units.N, "theta": units.theta, "q": units.q}
        self._letters["M"] = tidy(tree.sub(units.N, ONE)) if units.stands_still else units.N
        positive = {*units.region.positive, *(self.names[letter] for letter in "bSZ")}
        self._region = Region(units.region.whole, positive, (*units.region.facts, units.domain.expr))

    def _(self, text: str, **more: Expr) -> Expr:
        """A formula in the letters of this module."""
        letters = {**self._letters, **more}

        def rule(node: Expr) -> Expr:
            if node.op in BINDERS:
                return Expr(node.op, (node.args[0], *map(tidy, node.args[1:])), self.names[node.name])
            if node.op in ("call", "binomial"):
                return Expr(node.op, tuple(map(tidy, node.args)), self.names.get(node.name, ""))
            return letters[node.name] if node.op == "name" else node

        return put_in(transform(parse(text), rule), {})

    def start_anew(self) -> None:
        """With the domain that every formula has."""
        self.domain = self.units.domain
        if self.units.stands_still:
            self._needs_a_unit()

    # The parts

    @property
    def parts(self) -> list[Part]:
        """Each uses only those before it."""
        r, units = self._letters["r"], self.units
        found = [("u", "r", Expr("prod", (self._odds(self._letters["i"]), ONE, r), self.names["i"]))]
        if units.N != INF:
            found += [
                ("S", "", self._("sum(binomial(M, j)*u(j), j, 0, M)")),
                ("T", "r", self._("sum(binomial(M, j)*u(j), j, r, M)")),
                ("Z", "", self._("N*theta*b*S/q")),
                ("m", "r", tree.choice(tree.node("gt", r, ZERO), self._moment(r), ONE)),
                ("f", "k", self._("sum((-1)^(r - k)*binomial(r, k)*m(r), r, k, N)")),
                ("v", "r", self._("sum((-1)^j/u(j), j, 0, r)")),
                ("y", "r", self._("sum((-1)^j/(j*theta*u(j - 1)), j, 1, r)")),
                ("h", "", self._first_fall),
            ]
        return [Part(self.names[x], self._part(x, expr), self.names.get(index, "")) for x, index, expr in found]

    def _part(self, letter: str, expr: Expr) -> Expr:
        """Z is 1 more than the expression, and is written with that in front."""
        return tree.add(ONE, lowest_terms(self._with_law(expr))) if letter == "Z" else self._with_law(expr)

    def _odds(self, i: Expr) -> Expr:
        transform = self._lst(i)
        if transform.op == "exp":
            return tree.div(tree.sub(tree.node("exp", lowest_terms(tree.neg(*transform.args))), ONE), self.units.q)
        odds = self._("(1 - a)/(q*a)", a=transform)
        return odds if transform.op == "lst" else without_minus(lowest_terms(odds))

    def _lst(self, i: Expr) -> Expr:
        return laws.written_out(laws.measure("lst", self.units.law, self._("i*theta", i=i)))

    def _with_law(self, expr: Expr) -> Expr:
        mean = laws.written_out(laws.measure("moment", self.units.law, 1))
        return put_in(substitute(expr, {self.names["b"]: mean}), {})

    @property
    def _kappa(self) -> Expr:
        """nu/(theta S). Where the clock stands still, each try takes b/q, and one in S is followed by a stay at N."""
        if self.units.stands_still:
            return self._("N/Z")
        return self._("q/(theta*b)" if self.units.N == INF else "q/(theta*b*S)")

    def _tail(self, r: Expr) -> Expr:
        """T(r)."""
        if self.units.N == INF:
            return ONE
        if r.op != "num":
            return self._("T(r)", r=r)
        head = (tree.mul(self._choose(self._letters["M"], j), self._u(tree.num(j))) for j in range(int(r.value)))
        return tree.add(self._letters["S"], *map(tree.neg, head))

    def _choose(self, top: Expr, count: int) -> Expr:
        return (ONE, top)[count] if count < 2 else tree.node("binomial", top, tree.num(count))

    def _u(self, r: Expr) -> Expr:
        return ONE if r == ZERO else self._("u(r)", r=r)

    def _moment(self, r: Expr) -> Expr:
        """m(r), for r >= 1."""
        before = tidy(tree.sub(r, ONE))
        tail = self._tail(before if self.units.stands_still else r)
        return lowest_terms(self._("c*a/(r*w)", c=self._kappa, a=tail, r=r, w=self._u(before)))

    @property
    def _at_the_top(self) -> Expr:
        """P(x = N). In a loss system, it comes from the balance of Y = N."""
        self._needs_a_unit()
        if self.units.stands_still:
            return self._("1/Z")
        return without_minus(lowest_terms(self._("c*a/N", c=self._kappa, a=self._odds(self.units.N))))

    def _needs_a_unit(self) -> None:
        some = Condition(at_most(1, Polynomial.of(self.units.N)), Reason.DEFINED)
        self.domain &= Domain.of([some]).within(self.units.region)

    # Measures

    def measure(self, expr: Expr) -> Expr:
        return self._with_law(self._shorter(self._measure(expr)))

    def _measure(self, expr: Expr) -> Expr:
        if not expr.measured:
            return laws.written_out(self.units.put(expr))
        if expr.op == "mean":
            return self._shorter(self._mean(expr.args[0]))
        if expr.op == "time_to":
            return self._passage(self.units.put(expr.args[0]))
        if expr.op in (*OPERATORS, *LAW_MEASURES, *BINDERS, "laplace"):
            raise NoGeneralForm(
                f"{excerpt(to_text(expr))} has no formula for general sizes with the time {self.units.clock}",
                "mean, prob, flow and time_to have one; or set the sizes",
            )
        return expr.with_args(map(self._measure, expr.args))

    def _shorter(self, expr: Expr) -> Expr:
        """In lowest terms, unless that is longer or a divisor may be 0."""
        divisors = (x.args[x.op == "div"] for x in expr.walk() if x.op == "div" or _may_invert(x))
        if not all(self._is_never_zero(x) for x in divisors):
            return expr
        return min(without_minus(lowest_terms(expr)), expr, key=lambda x: x.size)

    def _is_never_zero(self, expr: Expr) -> bool:
        def positive(node: Expr) -> Expr:
            is_ours = (node.op, node.name) == ("call", self.names["u"])
            return tree.node("exp", *node.args) if is_ours else node

        return is_nonzero(Polynomial.of(transform(expr, positive)), self._region)

    def _mean(self, reward: Expr) -> Expr:
        """A reward is f + g * hazard, and the second part is earned as the clock ends."""
        plain, with_ends = (self.units.with_hazard(reward, hazard) for hazard in (ZERO, ONE))
        if plain == with_ends:
            return self._over_time(plain)
        return put_in(tree.add(self._over_time(plain), self._over_ends(tree.sub(with_ends, plain))), {})

    def _over_time(self, reward: Expr) -> Expr:
        units = self.units
        found = self._of_a_polynomial(reward, lambda r: self._moment(tree.num(r)))
        if found is not None:
            mean, excess = found
            return mean if excess == ZERO else put_in(tree.add(mean, tree.mul(excess, self._at_the_top)), {})
        if units.N == INF:
            raise NoGeneralForm(_POLYNOMIALS_ONLY)
        reward = units.inside.simplify(reward)
        if reward.op == "eq" and (count := self._edge(reward)) is not None:
            return units.region.simplify(tree.choice(tree.node("ge", count, ZERO), self.probability(count), ZERO))
        k, weight = self._letters["k"], self._("f(k)")
        value = units.at(reward, k)
        term = tree.choice(value, weight, ZERO) if value.op in CONDITIONS else tree.mul(value, weight)
        return units.region.simplify(Expr("sum", (term, ZERO, units.N), k.name))

    def probability(self, count: Expr) -> Expr:
        """P(x = count), for a count that is not negative."""
        if self.units.N == INF:
            raise NoGeneralForm(_POLYNOMIALS_ONLY)
        return self._("f(k)", k=count)

    def _over_ends(self, reward: Expr) -> Expr:
        """The rate of all ends is nu/q, and P(Y = N) = 1/S in a loss system."""
        found = self._of_a_polynomial(reward, lambda r: self._moment_at_ends(tree.num(r)))
        if found is None:
            raise NoGeneralForm(f"what is earned as {self.units.clock} ends is not a polynomial in the state")
        mean, excess = found
        if excess != ZERO and not self.units.stands_still:
            mean = put_in(tree.add(mean, self._("a/S", a=excess)), {})
        return tree.mul(self._("N*theta*S/(q*Z)" if self.units.stands_still else "1/b"), mean)

    def _moment_at_ends(self, r: Expr) -> Expr:
        """U(r)."""
        return tree.div(self._tail(r), tree.mul(self._u(r), self._tail(ZERO)))

    def _of_a_polynomial(self, reward: Expr, moment: Callable[[int], Expr]) -> tuple[Expr, Expr] | None:
        """The mean of the polynomial that a reward is for x < N, and the reward's excess over that at N."""
        units, k = self.units, self._letters["k"]
        below = Polynomial.of(_as_number(units.below.simplify(reward)))
        if below.coefficients(units.n) is None:
            return None
        first, *others = differences(Polynomial.of(units.at(below.expr, k)), k.name, Polynomial.of(0)) or [below]
        mean = put_in(tree.add(first.expr, *(tree.mul(c.expr, moment(r)) for r, c in enumerate(others, 1))), {})
        if units.N == INF:
            return mean, ZERO
        excess = tree.sub(_as_number(units.top.simplify(reward)), below.expr)
        return mean, Polynomial.of(units.region.simplify(units.at(excess, units.N))).expr

    def _edge(self, test: Expr) -> Expr | None:
        """The x at which the sides of a comparison are equal, if that is whole."""
        linear = Polynomial.of(tree.sub(*test.args)).coefficients(self.units.n) or []
        if len(linear) != 2 or linear[1].number not in (1, -1) or not self.units.region.is_whole(linear[0].expr):
            return None
        return self.units.count((-linear[0] * linear[1]).expr)

    # Passages

    def _passage(self, goal: Expr) -> Expr:
        units = self.units
        if len(units.scope.starts) > 1:
            raise NoGeneralForm("a passage from an initial distribution has no formula for general sizes here")
        start = units.count(units.put(units.scope.initial[units.n]))
        for level in self._levels(goal):
            if self._is_first_met_at(goal, level, "lt") and units.region.implies(tree.node("le", start, level)):
                return self._rise(start, level)
        if units.N != INF and self._is_first_met_at(goal, ZERO, "gt"):
            return self._("sum(binomial(a, r + 1)*u(r)*(h*v(r) + y(r)), r, 0, a - 1)", a=start)
        raise NoGeneralForm(
            f"time_to({excerpt(to_text(goal))}) has no formula for general sizes",
            f"the time to {units.n} == {to_text(units.empty)} has one if the range has an end, and so has that to a "
            f"state which is assumed to lie where {units.clock} leads from the start",
        )

    def _levels(self, goal: Expr) -> Iterator[Expr]:
        for edge in filter(None, (self._edge(test) for test in goal.walk() if test.op in COMPARISONS)):
            yield from (tidy(tree.add(edge, tree.num(k))) for k in (0, 1))

    def _is_first_met_at(self, goal: Expr, level: Expr, side: str) -> bool:
        units = self.units
        there, before = (units.inside.where(tree.node(op, units.x, level)) for op in ("eq", side))
        is_a_state = units.N == INF or units.region.implies(tree.node("le", level, units.N))
        return is_a_state and there.implies(goal) and not before.allows(goal)

    def _rise(self, start: Expr, level: Expr) -> Expr:
        if self.units.region.equal(tree.add(start, ONE), level):
            is_last = self.units.stands_still and self.units.region.equal(level, self.units.N)
            tries = self._("S" if is_last else "sum(binomial(a, j)*u(j), j, 0, a)", a=start)
        elif start == ZERO:
            tries = self._("sum(binomial(c, j + 1)*u(j), j, 0, c - 1)", c=level)
        else:
            tries = self._("sum((binomial(c, j + 1) - binomial(a, j + 1))*u(j), j, 0, c - 1)", a=start, c=level)
        return self._("b*a/q", a=tries)

    @property
    def _first_fall(self) -> Expr:
        """h_1, where h_(r+1) = u(r) (h_1 v(r) + y(r))."""
        stay = self._("1/(N*theta)") if self.units.stands_still else ZERO
        return self._("(a - sum(binomial(M, r)*u(r)*y(r), r, 0, M))/sum(binomial(M, r)*u(r)*v(r), r, 0, M)", a=stay)

    # The proof

    @property
    def proof(self) -> tuple[Step, ...]:
        """It uses none of the parts, since a formula shows only those that it needs."""
        units, r, own = self.units, self._letters["r"], self._("U(r)")
        is_endless, is_lossy = units.N == INF, units.N != INF and not units.stands_still
        where = self._("1 <= r" if is_endless else "1 <= r <= M")
        joined = "U(r - 1)" if is_endless else "(U(r - 1) - binomial(M, r - 1)*U(M))"
        u, u_j = (Expr("prod", (self._odds(self._letters["i"]), ONE, x), self.names["i"]) for x in (r, self._("j")))
        solution = "1/a" if is_endless else "sum(binomial(M, j)*c, j, r, M)/(a*sum(binomial(M, j)*c, j, 0, M))"
        between = "(b/q + U(M)/(N*theta))" if units.stands_still else "b/q"
        crossings = f"{joined if is_lossy else 'U(r - 1)'}/(r*theta*{between})"
        return (
            Step(
                f"let {to_text(own)} be the mean of binomial({to_text(units.x)}, {r.name}) as {units.clock} ends. Each "
                "unit outlasts that time on its own, which gives a recurrence",
                own,
                self._(f"a*(U(r) + q*{joined})", a=self._lst(r)),
                where,
            ),
            Step("its solution, which starts from 1", own, self._(solution, a=u, c=u_j), where),
            Step(
                "each level is crossed as often upwards as downwards, which gives the long-run mean of that binomial",
                self._("m(r)"),
                self._with_law(self._(crossings)),
                self._("r >= 1"),
            ),
        )


def _as_number(expr: Expr) -> Expr:
    return transform(expr, lambda node: {tree.TRUE: ONE, FALSE: ZERO}.get(node, node))


def _may_invert(node: Expr) -> bool:
    return node.op == "pow" and not (node.args[1].op == "num" and node.args[1].value >= 0) and node.args[0].op != "num"
