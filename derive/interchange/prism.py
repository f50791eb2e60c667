"""A model as one PRISM module, with its measures as rewards, labels and properties."""

import re
from collections.abc import Mapping
from decimal import Context
from fractions import Fraction

from derive.chain.linear import linear_form
from derive.chain.markov import MarkovChain
from derive.chain.truncation import endless_variables
from derive.errors import LimitError
from derive.interchange import dialect
from derive.interchange.dialect import ADD, ATOM, CHOICE, OR, Dialect, Text
from derive.interchange.unroll import Unroller
from derive.language import tree
from derive.language.evaluate import Evaluator
from derive.language.numbers import decimal_text
from derive.language.printer import to_text
from derive.language.rewrite import specialise
from derive.language.tree import FALSE, INF, ONE, ZERO, Expr
from derive.model import settings
from derive.model.adapted import require_plain
from derive.model.definition import Definition, Transition
from derive.model.scope import scope_of
from derive.model.starts import SeveralStarts

# The words of PRISM and of Storm, in models and in properties.
_WORDS = """A C E F G I P R S U W X LRA Pmax Pmin Rmax Rmin Pmaxmax Pmaxmin Pminmax Pminmin Rmaxmax Rmaxmin Rminmax
Rminmin bool ceil clock const csg ctmc ctmdp deadlock double dtmc endinit endinvariant endmodule endobservables
endplayer endrewards endsystem false filter floor formula func global init int invariant label log lts ma max mdp min
mod module multi nondeterministic observable observables of player pomdp popta pow prob probabilistic pta quantile rate
rewards round smg stochastic system true"""
_RESERVED = frozenset(_WORDS.split())
_E = "2.718281828459045"
_LARGEST_INT = 2**31 - 1
_STATES_TO_TRY = 3000


def _legal(name: str) -> str:
    name = dialect.word(name)[:60]
    if name[0].isdigit():
        return f"x{name}"
    return f"{name}_" if name in _RESERVED else name


class _Language(Dialect):
    """PRISM has types: a bool is no number, a variable takes an int, and ints have 32 bits."""

    title = "PRISM's language"
    signs = {"mul": "*", "div": "/", "eq": "=", "and": "&", "or": "|", "not": "!"}
    functions = {
        **{op: op + "({all})" for op in ("min", "max", "floor", "ceil", "mod", "pow")},
        "sqrt": "pow({0}, 0.5)",
        "exp": f"pow({_E}, {{0}})",
        "log": f"log({{0}}, {_E})",
        "true": "true",
        "false": "false",
    }

    def __init__(self, names: Mapping[str, str], doubles: set[str], formulas: Mapping[str, Expr]) -> None:
        super().__init__(names)
        self.doubles = doubles
        self.formulas = formulas

    def is_condition(self, expr: Expr) -> bool:
        if expr.op == "name" and expr.name in self.formulas:
            return self.is_condition(self.formulas[expr.name])
        return super().is_condition(expr)

    def is_int(self, expr: Expr) -> bool:
        if expr.op == "name":
            return (
                self.is_int(self.formulas[expr.name]) if expr.name in self.formulas else expr.name not in self.doubles
            )
        if expr.op in tree.CONDITIONS or expr.op in ("floor", "ceil"):
            return True
        if expr.op in ("div", "pow", "sqrt", "exp", "log"):
            return False
        return expr.value.denominator == 1 and abs(expr.value) <= _LARGEST_INT and all(map(self.is_int, expr.args))

    def whole(self, expr: Expr) -> str:
        return self(expr) if self.is_int(expr) else f"floor({self.number(expr, ADD)} + 0.5)"

    def condition(self, expr: Expr) -> str:
        return self.within(expr, OR)

    def literal(self, value: Fraction) -> str:
        text = decimal_text(value)
        if all(len(digits) < 10 for digits in re.findall(r"(?<![.0-9])[0-9]+", text)):
            return text
        if value.denominator == 1 and abs(value) <= _LARGEST_INT:
            return text
        return format(Context(prec=30).divide(value.numerator, value.denominator), "e").replace("e+", "e")

    def special(self, expr: Expr) -> Text | None:
        op, args = expr.op, expr.args
        if op == "if":
            branch = self.within if self.is_condition(expr) else self.number
            return f"{self.within(args[0], OR)} ? {branch(args[1], OR)} : {branch(args[2], OR)}", CHOICE
        if op == "abs":
            return self.show(tree.node("max", args[0], tree.neg(args[0])))
        if op == "mod" and not all(self.is_int(x) and x.op != "neg" and x.value >= 0 for x in expr.walk()):
            return self.show(tree.sub(args[0], tree.mul(args[1], tree.node("floor", tree.div(*args)))))
        if op == "pow" and self.is_int(args[0]):  # a power of ints is an int, which may overflow
            return f"pow(1.0*{self.number(args[0], ATOM)}, {self(args[1])})", ATOM
        return None


class Export:
    """The texts of a model at given sizes and values. A constant without a value is left undefined."""

    def __init__(
        self, definition: Definition, sizes: Mapping[str, int], given: settings.Values, measures: Mapping[str, Expr]
    ) -> None:
        self.definition, self.scope = definition, scope_of(definition)
        require_plain(definition, "PRISM's language")
        if endless_variables(definition):
            raise LimitError("PRISM's language has no range that ends in inf", "give the variable a bound")
        if len(self.scope.starts) > 1:
            raise SeveralStarts("PRISM's language has no initial distribution", "export each start in turn")
        known = {name: sizes.get(name, size.default) for name, size in definition.sizes.items()}
        self.sizes = {name: value for name, value in known.items() if value is not None}
        self.values = settings.complete_values(definition, self.sizes, given)
        self.unroll = Unroller(self.scope, self.sizes, self.values)
        self.parameters = [
            name
            for key, parameter in definition.parameters.items()
            for name in ([x for x in self.values if x.startswith(key + "[")] if parameter.is_list else [key])
        ]
        times = sorted({name for expr in measures.values() for name in expr.names} - self.scope.roles.keys())
        self.parameters += times
        self.formulas = {
            name: self.unroll(self._written(x.expr))
            for name, x in definition.defines.items()
            if self.scope.is_number(name)
        }
        everything = [*definition.sizes, *self.parameters, *self.scope.codes, *definition.variables, *self.formulas]
        self.names = dialect.legal_names(everything, _legal)
        self.write = _Language(self.names, set(self.parameters), self.formulas)
        self.commands = self._commands()
        self.structures: list[str] = []
        self.properties: list[str] = []
        self._titles = dialect.legal_names(measures, _legal)
        self._functions: list[Expr] = []
        for name, expr in measures.items():
            self._measure(name, expr)
        if self.unroll.dropped:
            self._check_dropped()

    def model_text(self) -> str:
        definition, write = self.definition, self.write
        notes = [definition.title or definition.name, definition.citation, *dialect.renamings(self.names)]
        notes += [f"Assumes {to_text(condition, decimals=True)}." for condition in definition.assume]
        if self.unroll.used:
            notes.append("Written out for these sizes: to change one, export again.")
        constants = [self._constant("int", name, self.sizes.get(name)) for name in definition.sizes]
        constants += [self._constant("double", name, self.values.get(name)) for name in self.parameters]
        constants += [self._constant("int", name, code) for name, code in self.scope.codes.items()]
        formulas = [
            f"formula {self.names[name]} = {write.within(self.formulas[name], CHOICE)};"
            for name in self.scope.order
            if name in self.formulas
        ]
        module = dialect.legal_names([""], lambda _: "chain", self.names.values())[""]
        blocks = [
            [f"// {dialect.one_line(note)}" for note in notes if note],
            ["ctmc"],
            constants,
            formulas,
            [f"module {module}", *map(self._variable, definition.variables), "", *self.commands, "endmodule"],
            *([structure] for structure in self.structures),
        ]
        if self.properties:
            commented = (f"// {line.removeprefix('// ')}" for line in self.properties)
            blocks.append(["// The measures, as properties:", *commented])
        return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"

    def properties_text(self) -> str:
        return "".join(f"{line}\n" for line in self.properties)

    def _written(self, expr: Expr) -> Expr:
        """A shorthand as it is written, unless it has measures of laws, which its expansion has as formulas."""
        return self.scope.expand(expr, None) if any(node.op == "call" for node in expr.walk()) else expr

    def _constant(self, kind: str, name: str, value: Fraction | int | None) -> str:
        entry = self.definition.sizes.get(name) or self.definition.parameters.get(name.partition("[")[0])
        text = f"const {kind} {self.names[name]}" + ("" if value is None else f" = {self.write(tree.num(value))}")
        return text + ";" + (f" // {dialect.one_line(entry.doc)}" if entry and entry.doc else "")

    def _variable(self, name: str) -> str:
        variable = self.definition.variables[name]
        codes = [self.scope.codes[label] for label in variable.labels]
        ends = self.scope.ranges.get(name) or (tree.num(min(codes)), tree.num(max(codes)))
        low, high, start = (self.write.whole(self.unroll(expr)) for expr in (*ends, self.scope.initial[name]))
        doc = f" // {dialect.one_line(variable.doc)}" if variable.doc else ""
        return f"  {self.names[name]} : [{low}..{high}] init {start};{doc}"

    def _commands(self) -> list[str]:
        actions = dialect.legal_names(self.definition.transitions, _legal, self.names.values())
        write, lines, guards = self.write, [], []
        for name, written in self.definition.transitions.items():
            for transition in self.unroll.family(self.scope.transitions[name] if self.definition.laws else written):
                guards.append(self._guard(transition))
                guard = write.condition(self.unroll(guards[-1]))
                updates = (f"({self.names[v]}'={write.whole(self.unroll(new))})" for v, new in transition.to)
                rate = write.number(self.unroll(transition.rate), ADD)
                lines.append(f"  [{actions[name]}] {guard} -> {rate} : {' & '.join(updates) or 'true'};")
        stuck = tree.node("not", tree.disjunction(*dict.fromkeys(guards)))
        if self._can_hold(stuck):  # Storm gives no reward in a state that has no command
            lines.append(f"  [] {write.condition(self.unroll(stuck))} -> 1 : true; // a loop, which changes no value")
        return lines

    def _guard(self, transition: Transition) -> Expr:
        """Here a move at rate 0 is no move, but PRISM holds it to the ranges too, so its guard must rule it out."""
        factors = linear_form(self.scope.expand(transition.rate), self.definition.parameters.keys()).values()
        if any(not factor.names and factor != ZERO for factor in factors):
            return transition.when
        positive = tree.disjunction(*(tree.node("ne", factor, ZERO) for factor in factors))
        idle = self._can_hold(tree.conjunction(transition.when, tree.node("not", positive)))
        return tree.conjunction(transition.when, positive) if idle else transition.when

    def _can_hold(self, condition: Expr) -> bool:
        """False only if it is seen to fail throughout the variables' ranges."""
        return self.unroll.values(self.scope.expand(condition), _STATES_TO_TRY) not in ([0], [])

    def _check_dropped(self) -> None:
        """Raises the error that solving would, if some state needs a case that has no value."""
        chain = MarkovChain(self.definition, self.sizes)
        atoms = {atom for rate in chain.rates for atom, _ in rate}
        for atom in atoms.union(*map(chain.reward, self._functions)):
            for node in specialise(atom, self.sizes).walk():
                if node.op == "index":
                    Evaluator(self.values)(node)

    # Measures

    def _measure(self, name: str, expr: Expr) -> None:
        title = self._titles[name]
        before = len(self.structures), len(self.properties)
        try:
            expr = self._without_sums(expr)
            if (whole := self._property(title, expr)) is None:
                parts: dict[Expr, str] = {}
                combined = self._combined(title, expr, None, parts)
                quoted = {part: f'"{part}"' for part in parts.values()}
                language = _Language(self.names | quoted, self.write.doubles | quoted.keys(), self.formulas)
                self.properties.append(f'// "{title}": {language(combined)}; // Storm has no arithmetic on properties')
            else:
                self.properties.append(f'"{title}": {whole}')
        except LimitError as error:
            del self.structures[before[0] :], self.properties[before[1] :]
            self.properties.append(f"// {dialect.one_line(f'{name} is left out: {error.cause}')}.")

    def _without_sums(self, expr: Expr) -> Expr:
        """A sum of measures becomes its terms."""
        if expr.op in tree.BINDERS and expr.measured:
            if expr.name in self.definition.variables:
                raise LimitError("it sums measures over a state variable")
            self.unroll.used = True
            return specialise(expr, self.sizes)
        return expr.with_args(map(self._without_sums, expr.args)) if expr.measured else expr

    def _combined(self, title: str, expr: Expr, time: Expr | None, parts: dict[Expr, str]) -> Expr:
        """The measure in the names of properties, which are written as they are met."""
        if not expr.measured:
            return self.unroll(expr)
        timed = expr if time is None or expr.op == "at" else tree.node("at", expr, time)
        if timed not in parts:
            taken = [*self._titles.values(), *self.names, *parts.values()]
            name = dialect.legal_names([""], lambda _: f"{title}_{len(parts) + 1}", taken)[""]
            if (text := self._property(name, timed)) is None:
                if expr.op == "at":
                    return self._combined(title, expr.args[0], expr.args[1], parts)
                if expr.op in tree.OPERATORS or expr.op in tree.BINDERS:
                    raise LimitError(f"no property says this {expr.op}(...)")
                return expr.with_args(self._combined(title, arg, time, parts) for arg in expr.args)
            self.properties.append(f'"{name}": {text}')
            parts[timed] = name
        return tree.name(parts[timed])

    def _property(self, title: str, expr: Expr) -> str | None:
        """The one property that says a measure, if there is one. Its label and reward are written."""
        time = ""
        if expr.op == "at":
            expr, at = expr.args
            time = "" if at == INF else self.write.number(self.unroll(at), ATOM)
        if expr.op == "if" and expr.args[1].op == "total" and expr.args[2] == INF and not time:
            value, goal = expr.args[1].args
            if expr.args[0] == tree.node("lt", tree.node("time_to", goal), INF):
                return f"{self._reward(title, value)} [ F {self._condition(goal)} ];"
        op, args, within = expr.op, expr.args, f"<={time}" if time else ""
        if op == "reach":
            left = "F" if args[1] == FALSE else f"!{self._condition(args[1])} U"
            return f"P=? [ {left}{within} {self._condition(args[0])} ];"
        if op == "time_to":
            return f"{self._reward(title, ONE)} [ F {self._condition(args[0])} ];"
        if op == "total" and args[1] == FALSE:
            return f"{self._reward(title, args[0])} [ C{within} ];"
        if op == "total" and not time:
            caveat = "// unlike total(x, c), this is infinite unless c is certain"
            return f"{self._reward(title, args[0])} [ F {self._condition(args[1])} ]; {caveat}"
        if not expr.measured or (inside := _under_one_mean(expr)) is None:
            return None
        reward = self._reward(title, inside)
        if self.write.is_condition(inside) and not time:
            self.structures.append(f'label "{title}" = {self._condition(inside)};')
            return f'S=? [ "{title}" ];'
        return f"{reward} [ {f'I={time}' if time else 'S'} ];"

    def _condition(self, condition: Expr) -> str:
        self._functions.append(condition)
        return self.write.within(self.unroll(condition), ATOM)

    def _reward(self, title: str, value: Expr) -> str:
        self._functions.append(value)
        guard, value = (value, ONE) if self.write.is_condition(value) else (tree.TRUE, value)
        if value.op == "if" and value.args[2] == ZERO:
            guard, value = value.args[:2]
        item = f"{self.write.condition(self.unroll(guard))} : {self.write.number(self.unroll(value), ADD)};"
        self.structures.append(f'rewards "{title}"\n  {item}\nendrewards')
        return f'R{{"{title}"}}=?'


def _under_one_mean(expr: Expr) -> Expr | None:
    """x such that expr = mean(x), where expr is linear in its means."""
    if not expr.measured:
        return expr
    if expr.op == "mean":
        return expr.args[0]
    measured = [arg.measured for arg in expr.args]
    if expr.op in ("add", "neg") or (expr.op == "mul" and sum(measured) == 1) or (expr.op == "div" and not measured[1]):
        args = [inside for arg in expr.args if (inside := _under_one_mean(arg)) is not None]
        return expr.with_args(args) if len(args) == len(expr.args) else None
    return None
