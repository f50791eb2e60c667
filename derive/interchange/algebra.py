"""Formulas and generators as Mathematica and MATLAB text."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Context
from fractions import Fraction
from functools import cache, reduce

from derive.algebra.polynomial import Polynomial
from derive.chain.markov import MarkovChain, rate_expr
from derive.interchange import dialect, market
from derive.interchange.dialect import ATOM, CHOICE, Dialect, Text
from derive.language import tree
from derive.language.numbers import decimal_text
from derive.language.rewrite import put_in, specialise
from derive.language.tree import BINDERS, Exact, Expr

_INDEXED = {*BINDERS, "rootsum"}


@dataclass(frozen=True)
class Script:
    """What is to be written: formulas by name, or else the generator of a chain at the `given` values."""

    notes: list[str]
    defaults: Mapping[str, Exact]
    order: Sequence[str]  # the model's sizes and parameters
    formulas: Mapping[str, Expr] = field(default_factory=dict)
    chain: MarkovChain | None = None
    given: Mapping[str, Fraction] = field(default_factory=dict)

    def entries(self) -> list[tuple[int, int, Expr]]:
        rate = cache(lambda terms: specialise(rate_expr(terms), self.given))
        found = [(i, j, rate(terms)) for i, j, terms in market.entries(self.chain)] if self.chain is not None else []
        return [(i, j, tree.neg(x) if i == j else x) for i, j, x in found if x != tree.ZERO]

    def start(self) -> list[Expr]:
        """The probability of each state at first; empty where there is one initial state."""
        if self.chain is None or len(self.chain.starts) == 1:
            return []
        shares = self.chain.shares
        return [put_in(shares.get(state, tree.ZERO), self.given) for state in range(len(self.chain))]

    def inputs(self, exprs: Iterable[Expr]) -> list[str]:
        """The free names in the model's order. A list is its entries, unless some index is not known."""
        names: set[str] = set()
        for expr in set(exprs):
            indexed = [node for node in expr.walk() if node.op == "index"]
            whole = {node.name for node in indexed if node.args[0].op != "num"}
            names |= expr.names - {node.name for node in indexed} | whole
            names |= {tree.element(node.name, int(node.args[0].value)) for node in indexed if node.name not in whole}
        rank = {name: k for k, name in enumerate(self.order)}
        return sorted(names, key=lambda name: (rank.get(name.partition("[")[0], len(rank)), len(name), name))

    def default(self, name: str) -> list[Exact] | Exact | None:
        listed = [value for key, value in self.defaults.items() if key.startswith(name + "[")]
        return listed or self.defaults.get(name)


class _Algebra(Dialect):
    outputs = ("Q", "states", "initial", "defaults")

    def __init__(self, script: Script) -> None:
        self.script, self.entries = script, script.entries()
        exprs = {*script.formulas.values(), *(rate for _, _, rate in self.entries), *script.start()}
        self.inputs = script.inputs(exprs)
        indices = sorted({node.name for expr in exprs for node in expr.walk() if node.op in _INDEXED})
        super().__init__(dialect.legal_names([*self.inputs, *indices], self.legal, self.outputs))
        self.titles = dialect.legal_names(script.formulas, self.legal, [*self.outputs, *self.names.values()])
        self.notes = [*script.notes, *dialect.renamings({**self.names, **self.titles})]

    def legal(self, name: str) -> str:
        raise NotImplementedError

    def is_entry(self, expr: Expr) -> bool:
        """Whether it indexes a list that is an input as a whole."""
        return expr.op == "index" and (
            expr.args[0].op != "num" or tree.element(expr.name, int(expr.args[0].value)) not in self.names
        )


class Mathematica(_Algebra):
    title = "Mathematica"
    signs = {"mul": "*", "div": "/", "pow": "^", "and": "&&", "or": "||", "not": "!"}
    functions = {
        **{op: op.capitalize() + "[{all}]" for op in (*tree.FUNCTIONS, *tree.WAVES)},
        "ceil": "Ceiling[{0}]",
        "rising": "Pochhammer[{all}]",
        "falling": "FactorialPower[{all}]",
        "true": "True",
        "false": "False",
        "inf": "Infinity",
    }

    def legal(self, name: str) -> str:
        """An underscore makes a pattern, and the built-in names begin with capitals."""
        first, *rest = re.findall("[A-Za-z0-9]+", name) or ["x"]
        name = (first + "".join(part[0].upper() + part[1:] for part in rest))[:60]
        is_free = name[0].islower() or re.fullmatch(r"[ABFGHJLMP-Z]|[A-Z]{2}|[A-Z]{1,2}[0-9]+", name)
        return name if is_free else f"v{name}"

    def special(self, expr: Expr) -> Text | None:
        op, args = expr.op, expr.args
        if op == "if":
            then, otherwise = (self.within(x, CHOICE) if self.is_condition(expr) else self(x) for x in args[1:])
            return f"Piecewise[{{{{{then}, {self.within(args[0], CHOICE)}}}}}, {otherwise}]", ATOM
        if op in BINDERS:
            body, first, last = map(self, args)
            head = "Sum" if op == "sum" else "Product"
            return f"{head}[{body}, {{{self.names[expr.name]}, {first}, {last}}}]", ATOM
        if op == "rootsum":
            term, polynomial = (f"Function[{self.names[expr.name]}, {self(x)}]" for x in args[0].args)
            return f"RootSum[{polynomial}, {term}]", ATOM
        return (f"Indexed[{self.names[expr.name]}, {self(args[0])}]", ATOM) if self.is_entry(expr) else None

    def text(self) -> str:
        lines = [f"(* {re.sub(r'[(](?=[*])|[*](?=[)])', lambda m: m[0] + ' ', note)} *)" for note in self.notes]
        rules = []
        for name in self.inputs:
            value = self.script.default(name)
            if isinstance(value, list):
                rules.append(f"{self.names[name]} -> {{{', '.join(self(tree.num(x)) for x in value)}}}")
            elif value is not None:
                rules.append(f"{self.names[name]} -> {self(tree.num(value))}")
        lines += [f"defaults = {{{', '.join(rules)}}};"]
        lines += [f"{self.titles[name]} = {self(expr)};" for name, expr in self.script.formulas.items()]
        if (chain := self.script.chain) is not None:
            states = ",\n".join(f'  "{chain.describe(state, with_phases=True)}"' for state in chain.states)
            rates = ",\n".join(f"  {{{i}, {j}}} -> {self(rate)}" for i, j, rate in self.entries)
            shares = ", ".join(map(self, self.script.start()))
            lines += [f"states = {{\n{states}}};", f"initial = {f'{{{shares}}}' if shares else chain.initial + 1};"]
            lines += [f"Q = SparseArray[{{\n{rates}}}, {{{len(chain)}, {len(chain)}}}];"]
        return "\n".join(lines) + "\n"


_MATLAB_WORDS = """break case catch classdef continue do else elseif end endfor endfunction endif endswitch endwhile for
function global if otherwise parfor persistent return spmd switch try until unwind_protect while
abs arrayfun binomial ceil choose double exp factorial falling false floor Inf log max min mod prod rising round sparse
cos real roots sin sqrt struct sum true varargin varargout"""
_MATLAB_RESERVED = frozenset(_MATLAB_WORDS.split())
# In `choose`, 0/0 turns the branch that is not taken into NaN, which min passes over.
_MATLAB_HELPERS = {
    "choose": "@(c, a, b) min(a + 0./c, b + 0./~c)",
    "falling": "@(x, k) prod(x - (0:k-1))./prod(x + (1:-k))",
    "rising": "@(x, k) prod(x + (0:k-1))./prod(x - (1:-k))",
    "binomial": "@(x, k) (k >= 0).*prod((x - (0:k-1))./(1:k))",
}


class Matlab(_Algebra):
    title = "MATLAB"
    signs = {"mul": ".*", "div": "./", "pow": ".^", "ne": "~=", "and": "&", "or": "|", "not": "~"}
    functions = {
        **{op: op + "({all})" for op in (*tree.FUNCTIONS, *tree.WAVES)},
        "true": "true",
        "false": "false",
        "inf": "Inf",
    }

    def legal(self, name: str) -> str:
        name = dialect.word(name)[:56]
        if not name[0].isalpha():
            return f"x{name}"
        return f"{name}_" if name in _MATLAB_RESERVED else name

    def literal(self, value: Fraction) -> str:
        if max(abs(value.numerator), value.denominator) < 10**300:
            return decimal_text(value)
        return format(Context(prec=20, Emin=-(10**9), Emax=10**9).divide(value.numerator, value.denominator), "e")

    def number(self, expr: Expr, level: int) -> str:
        return f"double({self.within(expr, CHOICE)})" if self.is_condition(expr) else self.within(expr, level)

    def special(self, expr: Expr) -> Text | None:
        op, args = expr.op, expr.args
        if op == "if":
            return f"choose({self.within(args[0], CHOICE)}, {self(args[1])}, {self(args[2])})", ATOM
        if op in ("min", "max") and len(args) > 2:
            return self.show(reduce(lambda a, b: tree.node(op, a, b), args))
        if op == "factorial":  # MATLAB's own stops at a negative number, even in a branch that is not taken
            return f"prod(1:{self.number(args[0], ATOM)})", ATOM
        if op in BINDERS:
            span = ":".join(self.number(end, ATOM) for end in args[1:])
            return f"{op}(arrayfun(@({self.names[expr.name]}) {self(args[0])}, {span}))", ATOM
        if op == "rootsum" and (powers := Polynomial.of(args[0].args[1]).coefficients(expr.name)):
            roots = f"roots([{', '.join(f'({self(c.expr)})' for c in reversed(powers))}])"
            return f"real(sum(arrayfun(@({self.names[expr.name]}) {self(args[0].args[0])}, {roots})))", ATOM
        return (f"{self.names[expr.name]}({self(args[0])})", ATOM) if self.is_entry(expr) else None

    def _handle(self, inputs: list[str]) -> str:
        return f"@({', '.join(self.names[name] for name in inputs)})"

    def text(self) -> str:
        body = [
            _continued(f"{self.titles[name]} = {self._handle(self.script.inputs([expr]))} {self(expr)};")
            for name, expr in self.script.formulas.items()
        ]
        if (chain := self.script.chain) is not None:
            states = "".join(f"  '{chain.describe(state, with_phases=True)}'\n" for state in chain.states)
            columns = zip(*((str(i), str(j), f"({self(x)})") for i, j, x in self.entries or [(1, 1, tree.ZERO)]))
            arguments = [*(f"[{'; '.join(column)}]" for column in columns), str(len(chain)), str(len(chain))]
            shares = ", ".join(f"({self(share)})" for share in self.script.start())
            initial = f"{self._handle(self.inputs)} [{shares}]" if shares else chain.initial + 1
            body += [f"states = {{\n{states}}};", _continued(f"initial = {initial};")]
            body += [_continued(f"Q = {self._handle(self.inputs)} sparse({', '.join(arguments)});")]
        lines = [f"% {note}" for note in self.notes] + ["defaults = struct();"]
        for name in self.inputs:
            value = self.script.default(name)
            if isinstance(value, list):
                lines.append(f"defaults.{self.names[name]} = [{', '.join(self(tree.num(x)) for x in value)}];")
            elif value is not None:
                lines.append(f"defaults.{self.names[name]} = {self(tree.num(value))};")
        used = "".join(body)
        lines += [f"{name} = {code};" for name, code in _MATLAB_HELPERS.items() if re.search(rf"\b{name}\(", used)]
        return "\n".join(lines + body) + "\n"


def _continued(statement: str) -> str:
    lines = textwrap.wrap(statement, 110, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return " ...\n".join(lines)
