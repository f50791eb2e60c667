"""A claim at one choice of sizes, decided for all admitted parameters and all laws at once.

Each measure is replaced by its closed form, and the claim is evaluated over rational functions on cells of the
parameters (see `evaluation.cells`). The measures of a general law are further variables, which range over more than
real laws do, so what is true for all their values is true for every law. They keep these relations:

    lst(B, 0, k) = (-1)^k moment(B, k),   with moment(B, 0) = 1 and the other moments positive;
    0 < lst(B, s) < 1 and (-1)^k lst(B, s, k) > 0, for s > 0;
    pgf(X, 1, k) is the k-th factorial moment, pgf(X, 0) = 0, and 0 < pgf(X, z) < 1 for 0 < z < 1.

A number between a and b is written a + (b - a)/(1 + u), with a positive variable u. So is a root, whose u is named by
the factors of its function that can vanish; if that is linear in one transform, the transform is solved for.

A cell counts only if it lies in the domain of each formula, or has no steady state where the claim needs one. In a
finite model a surface outside a domain, such as lambda = mu, is covered by continuity, if the claim is an identity
without branches and no rate vanishes there. A claim is never found false here: that takes a concrete law.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice

from flint import fmpz

from derive.algebra.factoring import factorise
from derive.audit.evaluation.cells import CellField, on_cells
from derive.audit.evaluation.outcome import Point, Status, truth
from derive.audit.laws.setting import Setting
from derive.audit.notation import STABLE, branches_on_reals
from derive.audit.values import process_at
from derive.chain.markov import rate_expr
from derive.errors import InputError, LimitError, UndefinedError
from derive.language import exact, tree
from derive.language.evaluate import Evaluator, Value, is_exact
from derive.language.laws import closed
from derive.language.laws.measures import order_of
from derive.language.rewrite import specialise, transform
from derive.language.tree import INF, LAW_MEASURES, OPERATORS, Expr, conjuncts
from derive.logic.domain import Domain, Reason
from derive.process.face import Unstable
from derive.solve.solver import Solver

INDICES = 5  # values of an index without an end that are decided


class _Outside(Exception):
    """The cell is not in a formula's domain."""


class _NoSteadyState(Exception):
    """The claim says nothing on the cell."""


class Transforms(Evaluator):
    """An expression in the measures of laws, as a rational function on a cell."""

    arithmetic: CellField

    def __init__(self, values: Mapping[str, Value], cell: CellField, known: dict[Expr, Value] | None = None) -> None:
        """`known` has the transforms that a root's equation gives."""
        super().__init__(values, cell)
        self.known = {} if known is None else known

    def special(self, expr: Expr) -> Value:
        if expr.op == "root":
            return self._root(expr)
        if expr.op not in LAW_MEASURES or expr.measured:
            raise LimitError(f"{expr.name or expr.op}(...) has no value in symbols")
        order = exact.whole(self(order_of(expr)), "an order")
        law, point = self._law(expr.args[0]), self(expr.args[1])
        if expr.op == "moment":
            return self._moment(law, order)
        if expr.op == "lst" and self.sign(point) == 0:
            return self.multiply((-1) ** order, self._moment(law, order))
        if expr.op == "pgf" and self.sign(self.subtract(point, 1)) == 0:
            terms = (self.multiply(int(fmpz.stirling_s1(order, k)), self._moment(law, k)) for k in range(order + 1))
            return self._total(list(terms))
        if law.op == "law" and (formula := closed(Expr(expr.op, (*expr.args[:2], tree.num(order))))) is not None:
            return self(formula)
        return self._transform(expr.op, law, point, order)

    def _total(self, terms: list[Value]) -> Value:
        return self.add(terms[0], self._total(terms[1:])) if terms else 0

    def _law(self, law: Expr) -> Expr:
        """With its arguments as they are on this cell."""
        if law.op in ("law", "list"):
            return law.with_args(
                x if x.op == "name" and x.name not in self.values else self._argument(x) for x in law.args
            )
        return law

    def _argument(self, expr: Expr) -> Expr:
        return self._law(expr) if expr.op == "list" else self._written(self(expr))

    def _written(self, value: Value) -> Expr:
        """The same tree for equal values."""
        if is_exact(value):
            return tree.num(value)
        cell = self.arithmetic
        above, below = cell.ring.reduced(value).expanded()
        return tree.div(*map(cell.polynomial_tree, (above, below))) if value.powers else cell.to_tree(value)

    def _positive(self, name: str, *args: Expr) -> Value:
        return self.arithmetic.variable(Expr("index", args, f"#{name}"))

    def _between(self, low: Value, high: Value, u: Value) -> Value:
        return self.add(low, self.divide(self.subtract(high, low), self.add(1, u)))

    def _moment(self, law: Expr, order: int) -> Value:
        if order == 0:
            return 1
        if law.op == "law" and (formula := closed(Expr("moment", (law, tree.num(order))))) is not None:
            return self(formula)
        return self._positive("moment", law, tree.num(order))

    def _transform(self, op: str, law: Expr, point: Value, order: int) -> Value:
        key = Expr(op, (law, self._written(point), tree.num(order)))
        if key in self.known:
            return self.known[key]
        if op == "pgf" and order == 0 and self.sign(point) == 0:
            return 0
        is_inside = op in ("lst", "pgf") and self.sign(point) == 1
        if op == "pgf" and is_inside:
            is_inside = order == 0 and self.sign(self.subtract(1, point)) == 1
        if not is_inside:
            return self.arithmetic.variable(key)
        u = self._positive(op, *key.args)
        return self.multiply((-1) ** order, u) if order else self._between(0, 1, u)

    def _root(self, root: Expr) -> Value:
        cell, function, (low, high) = self.arithmetic, root.args[0], map(self, root.args[1:])
        if any(node.op == "root" for node in function.walk()) or INF in root.args[1:]:
            raise LimitError("a root within a root, or one without an end, has no value in symbols")

        def at(z: Value) -> Transforms:
            return Transforms({**self.values, **self.bound, root.name: z}, cell, self.known)

        value = cell.lift(at(self._between(low, high, self._positive("unknown")))(function))
        factors = (part for part, _ in factorise(cell.ring.reduced(value).expanded()[0])[1])
        trees = [cell.polynomial_tree(x) for x in factors if not cell.is_apart_from_zero(x)]
        name = sorted((x for x in trees if any(node.name == "#unknown" for node in x.walk())), key=repr)
        z = self._between(low, high, self._positive("root", *name, self._written(low), self._written(high)))
        self._solve_for_its_transform(at(z), function, root.name)
        return z

    def _solve_for_its_transform(self, there: "Transforms", function: Expr, variable: str) -> None:
        found = [node for node in function.walk() if node.op in LAW_MEASURES and variable in node.names]
        if len(found) != 1 or found[0].op not in ("lst", "pgf") or found[0].args[0].op != "name":
            return
        (node,), unknown = found, self._positive("transform")
        plain = transform(function, lambda x: tree.name("#") if x == node else x)
        at_0, at_1, at_unknown = (Transforms({**there.values, "#": x}, self.arithmetic)(plain) for x in (0, 1, unknown))
        slope = self.subtract(at_1, at_0)
        is_linear = not self.subtract(at_unknown, self.add(at_0, self.multiply(slope, unknown)))
        if is_linear and self.arithmetic.evident_sign(slope):
            key = Expr(
                node.op, (node.args[0], self._written(there(node.args[1])), self._written(there(order_of(node))))
            )
            self.known[key] = self.divide(-at_0, slope)


class _Measures(Transforms):
    """The same, with each measure from its closed form."""

    def __init__(self, decision: "Decision", values: Mapping[str, Value], cell: CellField) -> None:
        super().__init__({**decision.setting.sizes, **values}, cell)
        self.decision = decision
        self.dead: frozenset[int] = frozenset()  # the outline's rates that are 0 on the cell
        self.numbers = {name: Fraction(x) for name, x in values.items() if is_exact(x)}

    def special(self, expr: Expr) -> Value:
        if expr == STABLE:
            return self._is_stable()
        if not expr.measured or not (expr.op in OPERATORS or expr.op in LAW_MEASURES):
            return super().special(expr)
        try:
            formula, domain = self.decision.formula(expr, self.numbers)
        except Unstable:
            raise (_NoSteadyState if self.decision.setting.needs_a_steady_state else _Outside) from None
        stability = domain.only(Reason.STABILITY)
        in_the_long_run = Reason.STABILITY, Reason.RECURRENCE, Reason.CONVERGENCE
        if not self._holds(domain.without(*in_the_long_run)):
            raise _Outside
        if not self._holds(stability):
            raise _NoSteadyState if self.decision.setting.needs_a_steady_state else _Outside
        if not self._holds(domain):
            raise _Outside
        if stability.conditions:
            self.decision.stability.setdefault(stability.expr)
        try:
            return self(formula)
        except UndefinedError:
            raise _Outside from None

    def _is_stable(self) -> int:
        """The process's condition is exact where no rate is 0 but by the parameters that it is given."""
        setting = self.decision.setting
        if any(specialise(rate_expr(setting.chain.rates[rate]), self.numbers) != tree.ZERO for rate in self.dead):
            raise _Outside
        domain = process_at(setting.definition, setting.sizes).stability(self.numbers)
        if not self._holds(domain.without(Reason.STABILITY)):
            raise _Outside
        return int(bool(self(domain.test(Reason.STABILITY))))

    def _holds(self, domain: Domain) -> bool:
        """That a moment of a general law is finite is taken for granted, as the verdict says."""
        tests = [part for condition in domain.conditions for part in conjuncts(condition.expr)]
        try:
            return all(self(test) for test in tests if not _says_a_moment_is_finite(test))
        except UndefinedError:
            return False


def _says_a_moment_is_finite(test: Expr) -> bool:
    return test.op == "lt" and test.args[1] == INF and test.args[0].op == "moment" and not test.measured


@dataclass
class Decision:
    """Attributes: `doubtful` has points at which to look closer; `stability` has the conditions that were met."""

    setting: Setting
    doubtful: list[Point] = field(default_factory=list)
    stability: dict[Expr, None] = field(default_factory=dict)
    by_continuity: bool = False
    _formulas: dict[object, tuple[Expr, Domain]] = field(default_factory=dict)

    def formula(self, measure: Expr, given: Mapping[str, Fraction]) -> tuple[Expr, Domain]:
        setting = self.setting
        time = setting.statement.time
        if time in measure.names:
            raise LimitError("a value at every time has no formula in the laws")
        if (key := (measure, frozenset(given.items()))) not in self._formulas:
            lengths = {name: x for name, x in setting.claim.values.items() if name.endswith("[]")}
            own = {name: x for name, x in given.items() if name != time}
            self._formulas[key] = process_at(setting.definition, setting.sizes).formula(measure, own | lengths)
        return self._formulas[key]

    def is_true(self, starts: list[Point]) -> bool:
        """Whether the claim is shown on every cell. Raises LimitError if it is too much work."""
        is_shown, is_met = True, False
        for cell, (status, is_interior) in on_cells(self.setting.names, self.setting.definition.signed, self._on_cell):
            if status is Status.EMPTY:
                continue
            if status is not Status.TRUE or not cell.is_open:
                self.doubtful += islice(cell.points(starts), 2)
            is_met |= status is Status.TRUE
            is_surface = not cell.is_open and all(
                cell.is_in_the_parameters(p) for p, sign in cell.constraints if not sign
            )
            if status is Status.OPEN and is_surface and is_interior and self._is_continuous:
                self.by_continuity = True
            elif status is not Status.TRUE and (status is not Status.UNDEFINED or cell.is_open):
                is_shown = False
        return is_shown and is_met

    @property
    def _is_continuous(self) -> bool:
        setting = self.setting
        statement, free = setting.statement, set(setting.names)
        if setting.omits_states or setting.late or any(x.op != "eq" for x in conjuncts(statement.condition)):
            return False
        is_open = all(x.op in ("lt", "le", "gt", "ge") or x.names.isdisjoint(free) for x in setting.admission)
        return is_open and not branches_on_reals(setting.chain.definition, statement, setting.given)

    def _on_cell(self, values: Mapping[str, Value], cell: CellField) -> tuple[Status, bool]:
        """What the claim comes to, and whether all rates are positive."""
        setting = self.setting
        known = {**setting.given, **values}
        evaluate = _Measures(self, known, cell)
        try:
            if not all(map(evaluate, setting.admission)):
                return Status.EMPTY, False
            rates = Solver(setting.chain, known | dict.fromkeys(setting.stand_ins, 1), cell)
            evaluate.dead, is_interior = rates.dead, not rates.dead
        except InputError:
            return Status.EMPTY, False
        worst = Status.EMPTY
        for _, late, condition in setting.parts[: INDICES if setting.omits_indices else None]:
            try:
                if all(map(evaluate, late)):
                    worst = max(worst, truth(evaluate, condition, 0))
            except _NoSteadyState:
                continue
            except _Outside:
                worst = max(worst, Status.OPEN)
            except UndefinedError:
                return max(worst, Status.UNDEFINED if worst is not Status.OPEN else Status.FALSE), is_interior
        return worst, is_interior
