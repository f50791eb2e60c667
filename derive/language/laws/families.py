"""The families of laws, each with its mathematics as expressions in its arguments.

For a time T, lst(s, k) = E[(-T)^k exp(-sT)] is the k-th derivative of its transform, so that the k-th moment is
(-1)^k lst(0, k). For a count X, pgf(z, k) is the k-th derivative of E[z^X]. A method gives None where the language has
no expression for it; `enclosures` has those values. `cdf` and `density` are for t >= 0.
"""

import math
from functools import cache
from typing import ClassVar

from derive import limits
from derive.errors import InputError, UndefinedError
from derive.language import tree
from derive.language.parser import parse
from derive.language.printer import to_text
from derive.language.rewrite import specialise, substitute
from derive.language.tree import ONE, TRUE, ZERO, Expr

Vector = tuple[Expr, ...]
Matrix = tuple[Vector, ...]
Requirement = tuple[Expr, str]  # a condition, and how a message words it

_parsed = cache(parse)


def formula(text: str, **parts: Expr | int) -> Expr:
    """A formula of this package with expressions for its names, and its numbers folded."""
    replacements = {name: part if isinstance(part, Expr) else tree.num(part) for name, part in parts.items()}
    return folded(substitute(_parsed(text), replacements))


def folded(expr: Expr) -> Expr:
    return specialise(expr, {})


def is_whole_number(expr: Expr) -> bool:
    return expr.op == "num" and expr.value.denominator == 1


def _positive(expr: Expr, what: str) -> Requirement:
    return tree.node("gt", expr, ZERO), f"{what} above 0"


def _distribution(probabilities: Vector) -> list[Requirement]:
    signs = [(tree.node("ge", p, ZERO), "probabilities that are not negative") for p in probabilities]
    return [*signs, (tree.node("eq", tree.add(*probabilities), ONE), "probabilities that add up to 1")]


def _point_and_order(measure: Expr) -> tuple[Expr, Expr]:
    """(s, k) of a transform, or of a moment as a transform at 0."""
    if measure.op == "moment":
        return ZERO, measure.args[1]
    return measure.args[1], measure.args[2] if len(measure.args) > 2 else ZERO


class Family:
    """A law with its arguments, which are expressions."""

    letters: ClassVar[tuple[str, ...]]  # the names of the arguments
    ranks: ClassVar[tuple[int, ...]] = ()  # 1 for an argument that is a list, and 2 for a matrix; else all are numbers
    usage: ClassVar[str] = ""
    is_count: ClassVar[bool] = False

    def __init__(self, law: Expr) -> None:
        self.law, self.args = law, law.args

    def _(self, text: str, **more: Expr | int) -> Expr:
        return formula(text, **dict(zip(self.letters, self.args)), **more)

    def check_lengths(self) -> None:
        """Raise InputError if its lists do not fit together."""

    def requirements(self) -> list[Requirement]:
        """What the arguments must meet. Each has a value where those before it hold."""
        return [_positive(arg, f"a {letter}") for letter, arg in zip(self.letters, self.args)]

    @property
    def is_phase_type(self) -> bool:
        return False

    def phases(self) -> tuple[Vector, Matrix]:
        """(a, T): the probability of starting in each phase, and the generator among the phases."""
        raise InputError(f"{to_text(self.law)} is not a phase-type law")

    def converges(self, point: Expr) -> Expr:
        """The condition under which the `lst`, or the `pgf`, exists at a point."""
        return TRUE

    def moment(self, k: int) -> Expr | None:
        derivative = self.lst(ZERO, k)
        return None if derivative is None else formula("(-1)^k*x", k=k, x=derivative)

    def lst(self, s: Expr, k: int = 0) -> Expr | None:
        return None

    def pgf(self, z: Expr, k: int = 0) -> Expr | None:
        return None

    def mass(self, k: Expr) -> Expr | None:
        """P(X = k), for a whole number k from 1 up to `largest`."""
        return None

    @property
    def largest(self) -> Expr:
        """The largest value of a count."""
        return tree.INF

    def cdf(self, t: Expr) -> Expr | None:
        return None

    def density(self, t: Expr) -> Expr | None:
        return None

    def quantile(self, p: Expr) -> Expr | None:
        return None

    def slope(self, measure: Expr, position: int) -> Expr | None:
        """The derivative by one of the law's arguments of a measure that has no formula; None if it is not known."""
        return None

    def density_slope(self, t: Expr) -> Expr | None:
        """The derivative by t of a density that has no formula."""
        return None

    def _density_at(self, t: Expr) -> Expr:
        return tree.node("density", self.law, t)

    def _derivative_at(self, s: Expr, k: Expr, higher: int, logs: int = 0) -> Expr:
        """The node lst(s, k + higher)."""
        order = formula("k + j", k=k, j=higher)
        return tree.node("lst", self.law, s, order, *([tree.num(logs)] if logs else []))


class Gamma(Family):
    letters: ClassVar[tuple[str, ...]] = ("shape", "rate")

    @property
    def is_phase_type(self) -> bool:
        return is_whole_number(self.args[0])

    def phases(self) -> tuple[Vector, Matrix]:
        shape, rate = self.args
        if not is_whole_number(shape) or shape.value < 1:
            raise InputError(f"{to_text(self.law)} has phases only where its first argument is a known whole number")
        limits.require("edges", shape.value.numerator**2, f"the phases of {to_text(self.law)}")
        stages, moves = range(shape.value.numerator), {0: tree.neg(rate), 1: rate}
        start = tuple(ONE if i == 0 else ZERO for i in stages)
        return start, tuple(tuple(moves.get(j - i, ZERO) for j in stages) for i in stages)

    def converges(self, point: Expr) -> Expr:
        return self._("rate + s > 0", s=point)

    def _rising(self, k: int) -> Expr:
        return self._("prod(shape + j, j, 0, k - 1)", k=k)

    def moment(self, k: int) -> Expr | None:
        return self._("c/rate^k", c=self._rising(k), k=k)

    def lst(self, s: Expr, k: int = 0) -> Expr | None:
        if s == ZERO:
            return self._("(-1)^k*c/rate^k", c=self._rising(k), k=k)
        return self._("(-1)^k*c*(rate/(rate + s))^shape/(rate + s)^k", c=self._rising(k), s=s, k=k)

    def cdf(self, t: Expr) -> Expr | None:
        if not self.is_phase_type:
            return ZERO if t == ZERO else None
        return self._("1 - exp(-rate*t)*sum((rate*t)^j/factorial(j), j, 0, shape - 1)", t=t)

    def density(self, t: Expr) -> Expr | None:
        if not self.is_phase_type:
            return self._("rate*t^(shape - 1)", t=t) if t == ZERO else None
        return self._("rate^shape*t^(shape - 1)*exp(-rate*t)/factorial(shape - 1)", t=t)

    def quantile(self, p: Expr) -> Expr | None:
        return self._("-log(1 - p)/rate", p=p) if self.args[0] == ONE else None

    def slope(self, measure: Expr, position: int) -> Expr | None:
        t, text = measure.args[1], "t*f/rate" if measure.op == "cdf" else "f*(shape/rate - t)"
        return self._(text, f=self._density_at(t), t=t) if position == len(self.law.args) - 1 else None

    def density_slope(self, t: Expr) -> Expr:
        return self._("f*((shape - 1)/t - rate)", f=self._density_at(t), t=t)


class Erlang(Gamma):
    usage = "erlang(k, rate)"

    def requirements(self) -> list[Requirement]:
        k, rate = self.args
        words = "a whole number of phases, from 1 up"
        whole = tree.node("eq", tree.node("floor", k), k)
        return [(tree.node("ge", k, ONE), words), (whole, words), _positive(rate, "a rate")]

    @property
    def is_phase_type(self) -> bool:
        return True


class Exponential(Gamma):
    usage = "exponential(rate)"

    def __init__(self, law: Expr) -> None:
        self.law, self.args = law, (ONE, *law.args)


class Deterministic(Family):
    letters = ("d",)

    def requirements(self) -> list[Requirement]:
        return [_positive(self.args[0], "a time")]

    def lst(self, s: Expr, k: int = 0) -> Expr:
        return self._("(-1)^k*d^k*exp(-(s*d))", s=s, k=k)

    def cdf(self, t: Expr) -> Expr:
        return self._("1 if t >= d else 0", t=t)

    def density(self, t: Expr) -> Expr:
        raise UndefinedError(f"{to_text(self.law)} has no density", "take its cdf")

    def quantile(self, p: Expr) -> Expr:
        return self.args[0]


class Uniform(Family):
    """The formula of its transform divides by s, so it is for s != 0 unless s is the number 0."""

    letters = ("a", "b")

    def requirements(self) -> list[Requirement]:
        a, b = self.args
        return [(tree.node("ge", a, ZERO), "ends with 0 <= a < b"), (tree.node("lt", a, b), "ends with 0 <= a < b")]

    def lst(self, s: Expr, k: int = 0) -> Expr:
        if s == ZERO:
            return self._("(-1)^k*sum(a^j*b^(k - j), j, 0, k)/(k + 1)", k=k)
        tail = "exp(-(s*x))*sum(falling(k, j)*(s*x)^(k - j), j, 0, k)"
        early, late = (formula(tail, s=s, k=k, x=end) for end in self.args)
        return self._("(-1)^k*(early - late)/((b - a)*s^(k + 1))", early=early, late=late, s=s, k=k)

    def cdf(self, t: Expr) -> Expr:
        return self._("min(max((t - a)/(b - a), 0), 1)", t=t)

    def density(self, t: Expr) -> Expr:
        return self._("1/(b - a) if a <= t < b else 0", t=t)

    def quantile(self, p: Expr) -> Expr:
        return self._("a + p*(b - a)", p=p)

    def slope(self, measure: Expr, position: int) -> Expr:
        s, k = _point_and_order(measure)
        change = self._("((-x)^k*exp(-s*x) - L)/(b - a)", x=self.args[position], s=s, k=k, L=measure)
        return change if position else tree.neg(change)


class Weibull(Family):
    """P(T > t) = exp(-(t/scale)^shape), and the k-th moment is scale^k Gamma(1 + k/shape).

    A derivative by the shape brings in a factor log(T/scale). The fourth argument of an `lst` node counts those.
    """

    letters = ("shape", "scale")

    def converges(self, point: Expr) -> Expr:
        return self._("s >= 0 or shape > 1 or (shape == 1 and 1 + s*scale > 0)", s=point)

    def lst(self, s: Expr, k: int = 0) -> Expr | None:
        if self.args[0] == ONE:
            return self._("(-1)^k*factorial(k)*scale^k/(1 + s*scale)^(k + 1)", s=s, k=k)
        if s == ZERO and (k == 0 or is_whole_number(self._("k/shape", k=k))):
            return self._("(-1)^k*scale^k*factorial(k/shape)", k=k) if k else ONE
        return None

    def cdf(self, t: Expr) -> Expr:
        return self._("1 - exp(-(t/scale)^shape)", t=t)

    def density(self, t: Expr) -> Expr:
        return self._("shape/scale*(t/scale)^(shape - 1)*exp(-(t/scale)^shape)", t=t)

    def quantile(self, p: Expr) -> Expr:
        return self._("scale*(-log(1 - p))^(1/shape)", p=p)

    def slope(self, measure: Expr, position: int) -> Expr:
        s, k = _point_and_order(measure)
        j = measure.args[3].value.numerator if len(measure.args) > 3 else 0
        logs = j if position else j + 1
        parts = {f"L{i}": self._derivative_at(s, k, i, logs) for i in (0, 1)}
        text = "(k*L0 + s*L1)/scale" if position else "-(k*L0 + s*L1 + j*L)/shape"
        change = self._(text, s=s, k=k, j=j, L=self._derivative_at(s, k, 0, j), **parts)
        return formula("(-1)^k*x", k=k, x=change) if measure.op == "moment" else change


class Lognormal(Family):
    """log T is normal, with the mean m and the standard deviation sigma."""

    letters = ("m", "sigma")
    usage = "lognormal(m, s)"

    def requirements(self) -> list[Requirement]:
        return [_positive(self.args[1], "a standard deviation")]

    def converges(self, point: Expr) -> Expr:
        return formula("s >= 0", s=point)

    def lst(self, s: Expr, k: int = 0) -> Expr | None:
        return self._("(-1)^k*exp(k*m + k^2*sigma^2/2)", k=k) if s == ZERO else None

    def cdf(self, t: Expr) -> Expr | None:
        if t == ONE and self.args[0] == ZERO:
            return formula("1/2")
        return ZERO if t == ZERO else None

    def density(self, t: Expr) -> Expr | None:
        return ZERO if t == ZERO else None

    def quantile(self, p: Expr) -> Expr | None:
        return self._("exp(m)") if p == formula("1/2") else None

    def slope(self, measure: Expr, position: int) -> Expr:
        if measure.op == "lst":  # as for heat, the derivative by sigma is sigma times the second one by m
            s, k = _point_and_order(measure)
            text = "sigma*(k^2*L0 + (2*k + 1)*s*L1 + s^2*L2)" if position else "k*L0 + s*L1"
            return self._(text, s=s, k=k, **{f"L{i}": self._derivative_at(s, k, i) for i in range(3)})
        t, texts = measure.args[1], ("-t*f", "-t*f*y") if measure.op == "cdf" else ("f*y/sigma", "f*(y^2 - 1)/sigma")
        return self._(texts[position], f=self._density_at(t), t=t, y=self._("(log(t) - m)/sigma", t=t))

    def density_slope(self, t: Expr) -> Expr:
        return self._("-f*(1 + (log(t) - m)/sigma^2)/t", f=self._density_at(t), t=t)


class Hyperexponential(Family):
    letters, ranks = ("p", "rate"), (1, 1)
    usage = "hyperexponential([p1, p2], [rate1, rate2])"

    def check_lengths(self) -> None:
        if len(self.args[0].args) != len(self.args[1].args):
            raise InputError("hyperexponential needs as many rates as probabilities")

    def requirements(self) -> list[Requirement]:
        return [*_distribution(self.args[0].args), *(_positive(rate, "rates") for rate in self.args[1].args)]

    @property
    def is_phase_type(self) -> bool:
        return True

    def phases(self) -> tuple[Vector, Matrix]:
        rates = self.args[1].args
        rows = (tuple(tree.neg(rate) if j == i else ZERO for j in range(len(rates))) for i, rate in enumerate(rates))
        return self.args[0].args, tuple(rows)

    def _branches(self, text: str, **more: Expr | int) -> list[Expr]:
        pairs = zip(self.args[0].args, self.args[1].args)
        return [formula(text, p=p, rate=rate, **more) for p, rate in pairs if p != ZERO]

    def converges(self, point: Expr) -> Expr:
        return tree.every(*self._branches("rate + s > 0", s=point))

    def moment(self, k: int) -> Expr:
        return folded(tree.add(*self._branches("factorial(k)*p/rate^k", k=k)))

    def lst(self, s: Expr, k: int = 0) -> Expr:
        return folded(tree.add(*self._branches("(-1)^k*factorial(k)*p*rate/(rate + s)^(k + 1)", s=s, k=k)))

    def cdf(self, t: Expr) -> Expr:
        return folded(tree.add(ONE, *self._branches("-p*exp(-rate*t)", t=t)))

    def density(self, t: Expr) -> Expr:
        return folded(tree.add(*self._branches("p*rate*exp(-rate*t)", t=t)))


class PhaseType(Family):
    """lst(s, k) = (-1)^k k! a (sI - T)^-(k+1) e, where e = -T 1 has the rates of ending.

    No entry of sI - T off its diagonal is positive. So the integral of exp((T - sI) t) converges just if all pivots of
    the elimination are positive, and no rows need be exchanged.
    """

    letters, ranks = ("a", "T"), (1, 2)
    usage = "phase_type([a1, a2], [[T11, T12], [T21, T22]])"

    def check_lengths(self) -> None:
        a, rows = self.phases()
        if {len(rows), *map(len, rows)} != {len(a)}:
            raise InputError("phase_type needs a square matrix, with a row for each starting probability")

    @property
    def is_phase_type(self) -> bool:
        return True

    def phases(self) -> tuple[Vector, Matrix]:
        return self.args[0].args, tuple(row.args for row in self.args[1].args)

    def _exits(self) -> list[Expr]:
        return [folded(tree.add(*map(tree.neg, row))) for row in self.phases()[1]]

    def requirements(self) -> list[Requirement]:
        a, rows = self.phases()
        moves = [x for i, row in enumerate(rows) for j, x in enumerate(row) if i != j]
        return [
            *_distribution(a),
            *((tree.node("ge", x, ZERO), "entries off the diagonal that are not negative") for x in moves),
            *((tree.node("ge", x, ZERO), "rows whose sums are not above 0") for x in self._exits()),
            (self.converges(ZERO), "a way to the end from every phase"),
        ]

    def _factors(self, s: Expr) -> list[list[Expr]]:
        """sI - T = LU in one matrix, as far as the first pivot that is 0."""
        rows = self.phases()[1]
        limits.require("terms", len(rows) ** 3, "the transform of a phase-type law")
        m = [[formula("s - x", s=s if i == j else 0, x=x) for j, x in enumerate(row)] for i, row in enumerate(rows)]
        for k, pivot_row in enumerate(m):
            if pivot_row[k] == ZERO:
                break
            for row in m[k + 1 :]:
                if row[k] != ZERO:
                    row[k] = _quotient(row[k], pivot_row[k])
                    row[k + 1 :] = [_less(x, row[k], y) for x, y in zip(row[k + 1 :], pivot_row[k + 1 :])]
        return m

    def converges(self, point: Expr) -> Expr:
        return tree.conjunction(*(tree.node("gt", row[k], ZERO) for k, row in enumerate(self._factors(point))))

    def lst(self, s: Expr, k: int = 0) -> Expr:
        m, x = self._factors(s), self._exits()
        limits.require("terms", 100 * k * len(m), "a derivative of the transform of a phase-type law")
        for _ in range(k + 1):
            for i, row in enumerate(m):
                for j in range(i):
                    x[i] = _less(x[i], row[j], x[j])
            for i in reversed(range(len(m))):
                for j in range(i + 1, len(m)):
                    x[i] = _less(x[i], m[i][j], x[j])
                x[i] = _quotient(x[i], m[i][i])
        return formula("(-1)^k*factorial(k)*x", k=k, x=tree.add(*map(tree.mul, self.args[0].args, x)))

    def cdf(self, t: Expr) -> Expr | None:
        return ZERO if t == ZERO else None

    def density(self, t: Expr) -> Expr | None:
        return folded(tree.add(*map(tree.mul, self.args[0].args, self._exits()))) if t == ZERO else None


def _less(x: Expr, factor: Expr, y: Expr) -> Expr:
    """x - factor*y."""
    if ZERO in (factor, y):
        return x
    if factor.op == y.op == "num":
        product = factor.value * y.value
        return tree.num(x.value - product) if x.op == "num" else tree.sub(x, tree.num(product))
    return tree.sub(x, tree.mul(factor, y))


def _quotient(above: Expr, below: Expr) -> Expr:
    if above.op == below.op == "num":
        return folded(tree.div(above, below))
    return ZERO if above == ZERO else tree.div(above, below)


class Geometric(Family):
    """P(X = k) = p (1 - p)^(k - 1). The k-th moment is A_k(1 - p)/p^k, with the Eulerian polynomial A_k."""

    letters, is_count = ("p",), True

    def requirements(self) -> list[Requirement]:
        (p,), words = self.args, "a probability with 0 < p <= 1"
        return [(tree.node("gt", p, ZERO), words), (tree.node("le", p, ONE), words)]

    def converges(self, point: Expr) -> Expr:
        return self._("abs((1 - p)*z) < 1", z=point)

    def moment(self, k: int) -> Expr:
        limits.require("terms", k * k, "a moment of a geometric law")
        eulerian = [sum((-1) ** i * math.comb(k + 1, i) * (j + 1 - i) ** k for i in range(j + 1)) for j in range(k)]
        terms = [self._("c*(1 - p)^j", c=c, j=j) for j, c in enumerate(eulerian)]
        return self._("x/p^k", x=tree.add(*terms), k=k) if k else ONE

    def pgf(self, z: Expr, k: int = 0) -> Expr:
        if k == 0:
            return self._("p*z/(1 - (1 - p)*z)", z=z)
        return self._("factorial(k)*p*(1 - p)^(k - 1)/(1 - (1 - p)*z)^(k + 1)", z=z, k=k)

    def mass(self, k: Expr) -> Expr:
        return self._("p*(1 - p)^(k - 1)", k=k)


class Discrete(Family):
    letters, ranks, is_count = ("p",), (1,), True
    usage = "discrete([p1, p2])"

    def requirements(self) -> list[Requirement]:
        return _distribution(self.args[0].args)

    @property
    def largest(self) -> Expr:
        return tree.num(len(self.args[0].args))

    def _mean(self, text: str, least: int = 1, **more: Expr | int) -> Expr:
        values = enumerate(self.args[0].args, 1)
        return folded(tree.add(*(formula(text, p=p, j=j, **more) for j, p in values if j >= least)))

    def moment(self, k: int) -> Expr:
        return self._mean("j^k*p", k=k)

    def pgf(self, z: Expr, k: int = 0) -> Expr:
        return self._mean("falling(j, k)*p*z^(j - k)", least=k, z=z, k=k)

    def mass(self, k: Expr) -> Expr:
        p = self.args[0].args

        def among(first: int, last: int) -> Expr:
            if len(set(p[first - 1 : last])) == 1:
                return p[first - 1]
            if last - first < 8:
                return tree.choice(tree.node("eq", k, tree.num(first)), p[first - 1], among(first + 1, last))
            middle = (first + last) // 2
            return tree.choice(tree.node("le", k, tree.num(middle)), among(first, middle), among(middle + 1, last))

        return among(1, len(p))


FAMILIES: dict[str, type[Family]] = {
    "exponential": Exponential,
    "erlang": Erlang,
    "gamma": Gamma,
    "deterministic": Deterministic,
    "uniform": Uniform,
    "weibull": Weibull,
    "lognormal": Lognormal,
    "hyperexponential": Hyperexponential,
    "phase_type": PhaseType,
    "geometric": Geometric,
    "discrete": Discrete,
}


def family(law: Expr) -> Family:
    """The mathematics of a `law` node."""
    return FAMILIES[law.name](law)


def usage(name: str) -> str:
    return FAMILIES[name].usage or f"{name}({', '.join(FAMILIES[name].letters)})"


def law_of(name: str, args: tuple[Expr, ...]) -> Expr:
    """The `law` node of a family, if the arguments have the right shapes."""
    kind = FAMILIES[name]
    ranks = (0,) if kind is Exponential else kind.ranks or (0,) * len(kind.letters)
    if len(args) != len(ranks) or not all(map(_has_rank, args, ranks)):
        raise InputError(f"write {usage(name)}")
    law = Expr("law", args, name)
    family(law).check_lengths()
    return law


def _has_rank(expr: Expr, rank: int) -> bool:
    if expr.op != "list":
        return rank == 0
    return rank > 0 and all(_has_rank(entry, rank - 1) for entry in expr.args)
