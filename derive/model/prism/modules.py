"""A PRISM CTMC as a Definition.

A command without an action fires alone. An action fires when every module that has it takes one of its
commands with that action: the guards are joined, the updates are made together, and the rates multiply.
A reward v on a transition of rate r is earned at the rate r*v, so every reward is a function of the state.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from derive import limits
from derive.errors import InputError, excerpt, located, suggestion
from derive.language import tree
from derive.language.parser import shallow
from derive.language.printer import to_text
from derive.language.rewrite import fresh_name, substitute
from derive.language.tree import FALSE, KEYWORDS, ONE, TRUE, ZERO, Expr
from derive.model.definition import Definition, Prism, Reward, Shorthand, Transition, Variable
from derive.model.kinds import as_conditions
from derive.model.prism import constants, edges
from derive.model.prism.expressions import Declaration
from derive.model.prism.syntax import Command, Copy, Declared, Module, Rewards, parts_of


def read(text: str, name: str, source: str, given: Mapping[str, Any]) -> Definition:
    """The model of a text, not yet checked. Constants that are `given` lose the definitions that they had."""
    return _Reader(text, source).definition(name, given)


class _Reader:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.parts = parts_of(text, source)
        self.lines: dict[str, int] = {}
        self.taken: dict[str, int] = {}  # each name, with its line
        if not self.declared("ctmc"):
            raise InputError(f"{source}: a model without a type is an MDP to PRISM; put 'ctmc' first if it is a CTMC")
        self.formulas = {item.name: item.expr for item in self.declared("formula") if item.expr}
        self.modules = self._modules()
        self.variables = [part for part in self.parts if isinstance(part, Declared)]
        self.globals = {variable.name for variable in self.variables}
        self.variables += [variable for module in self.modules for variable in module.variables]
        if not self.variables:
            raise InputError(f"{source}: a model needs a module with at least one variable")
        self.constants = self.declared("int", "double", "bool")
        named: list[Declaration | Declared] = [*self.constants, *self.declared("formula"), *self.variables]
        for item in sorted(named, key=lambda item: item.line):
            self._once(item.name, item.line, self.taken, "name")
        self.booleans = {variable.name for variable in self.variables if variable.ends is None}
        self.booleans |= {constant.name for constant in self.constants if constant.kind == "bool"}

    def declared(self, *kinds: str) -> list[Declaration]:
        return [part for part in self.parts if isinstance(part, Declaration) and part.kind in kinds]

    def at(self, line: int) -> Any:
        return located(f"{self.source}:{line}")

    def _once(self, name: str, line: int, seen: dict[str, int], what: str) -> None:
        if name in seen:
            raise InputError(f"{self.source}:{line}: the {what} '{name}' is used twice; also on line {seen[name]}")
        seen[name] = line

    def typed(self, expr: Expr) -> Expr:
        return as_conditions(expr, self.booleans)

    def definition(self, name: str, given: Mapping[str, Any]) -> Definition:
        defines = {}
        for item in self.declared("formula"):
            defines[item.name] = Shorthand(item.name, self.typed(self.formulas[item.name]))
            self.lines[f"define.{item.name}"] = item.line
        variables = {}
        for variable in self.variables:
            low, high = map(self.typed, variable.ends or (ZERO, ONE))
            variables[variable.name] = Variable(variable.name, low, high, doc="" if variable.ends else "1 for true")
            self.lines[f"state.{variable.name}"] = self.lines[f"initial.{variable.name}"] = variable.line
        transitions, actions = self._transitions()
        initial, labels, rewards = self._initial(), self._labels(), self._rewards(transitions, actions)
        measures = {}
        shown = [("P", label, condition, "label") for label, condition in labels.items()]
        shown += [("R", reward.name or str(k), reward.rate, "reward") for k, reward in enumerate(rewards, 1)]
        for operator, title, expr, kind in shown:
            word = re.sub(r"\W", "_", title, flags=re.ASCII)
            usable = kind == "label" and word.isidentifier() and word not in self.taken and word not in KEYWORDS
            short, long = self._fresh(word if usable else f"{kind}_{word}"), self._fresh(f"{operator}_{word}")
            self.lines[f"define.{short}"] = self.lines[f"measures.{long}"] = self.lines[f"{kind}.{title}"]
            defines[short] = Shorthand(short, expr, doc=f'the {kind} "{title}"')
            measure = tree.node("prob" if kind == "label" else "mean", tree.name(short))
            measures[long] = Shorthand(long, measure, doc=f'the {kind} "{title}" in the long run')
        prism = Prism(True, labels, rewards, frozenset(self.booleans), actions)
        definition = Definition(
            variables,
            transitions or {"none": Transition("none", ZERO)},
            defines=defines,
            measures=measures,
            initial=initial,
            name=name,
            source=self.source,
            lines=self.lines,
            prism=prism,
        )
        return constants.declare(definition, self.constants, given, self.source)

    def _fresh(self, wanted: str) -> str:
        name = fresh_name(wanted, self.taken)
        self.taken[name] = 0
        return name

    # Modules

    def _modules(self) -> list[Module]:
        written = [part for part in self.parts if isinstance(part, Module | Copy)]
        modules = {part.name: part for part in written if isinstance(part, Module)}
        seen: dict[str, int] = {}
        for part in written:
            self._once(part.name, part.line, seen, "module name")
            if isinstance(part, Copy):
                with self.at(part.line):
                    if part.base not in modules:
                        raise InputError(f"there is no module '{part.base}'{suggestion(part.base, modules)}")
                    modules[part.name] = self._renamed(part, modules[part.base])
                commands = sum(len(module.commands) for module in modules.values())
                limits.require("transitions", commands, f"{self.source}: {commands:,} commands")
        return [modules[part.name] for part in written]

    def _renamed(self, copy: Copy, base: Module) -> Module:
        """All names change at once, and formulas are written out first."""
        names = dict(copy.renaming)
        for old, new in copy.renaming:
            if names[old] != new:
                raise InputError(f"'{old}' is renamed twice")
            if old in self.formulas or new in self.formulas or old in ("min", "max"):
                raise InputError(f"{old}={new}: formulas and functions cannot be renamed; rename what they use")
        for variable in base.variables:
            if variable.name not in names:
                raise InputError(f"the copy '{copy.name}' must rename the variable '{variable.name}'")
        replacements = {old: tree.name(new) for old, new in names.items()}
        done: set[str] = set()

        def renamed(expr: Expr) -> Expr:
            for formula in sorted(expr.names & self.formulas.keys() - done):
                done.add(formula)
                if (new := renamed(self.formulas[formula])) != self.formulas[formula]:
                    replacements[formula] = new
            expr = shallow(substitute(expr, replacements))
            limits.require("nodes", expr.size, "a formula written out")
            return expr

        def command(old: Command) -> Command:
            branches = tuple(
                (renamed(rate), tuple((names.get(name, name), renamed(new)) for name, new in update))
                for rate, update in old.branches
            )
            return Command(names.get(old.action, old.action), renamed(old.guard), branches, old.line)

        try:
            variables = tuple(
                Declared(
                    names[v.name],
                    v.ends and (renamed(v.ends[0]), renamed(v.ends[1])),
                    v.initial and renamed(v.initial),
                    copy.line,
                )
                for v in base.variables
            )
            return Module(copy.name, variables, tuple(map(command, base.commands)), copy.line)
        except RecursionError:
            raise InputError("its formulas are nested too deeply") from None

    def _moves(self, module: Module) -> Iterator[tuple[str, Transition, int]]:
        """(action, transition, line) for each update of each command."""
        own = {variable.name for variable in module.variables} | self.globals
        variables = {variable.name for variable in self.variables}
        for k, command in enumerate(module.commands, 1):
            origin = f"[{command.action}] of {module.name} on line {command.line}"
            for b, (rate, update) in enumerate(command.branches, 1):
                with self.at(command.line):
                    for name, count in Counter(name for name, _ in update).items():
                        if count > 1:
                            raise InputError(f"'{name}' is updated twice")
                        if name not in own:
                            hint = "" if name in self.taken else suggestion(name, sorted(own))
                            raise InputError(f"'{name}' is not a variable of the module '{module.name}'{hint}")
                name = f"{module.name}_{k}_{b}" if len(command.branches) > 1 else f"{module.name}_{k}"
                to = tuple((variable, self._value(new)) for variable, new in update)
                move = Transition(
                    name,
                    self.typed(edges.with_infinite_quotients(rate, variables, self.formulas)),
                    to,
                    self.typed(command.guard),
                    commands=(origin,),
                )
                yield command.action, move, command.line

    def _value(self, expr: Expr) -> Expr:
        return tree.num(expr == TRUE) if expr in (TRUE, FALSE) else self.typed(expr)

    def _transitions(self) -> tuple[dict[str, Transition], dict[str, tuple[str, ...]]]:
        """The transitions, and the names of those of each action."""
        groups: dict[str, dict[str, list[tuple[Transition, int]]]] = {}
        for module in self.modules:
            for action, move, line in self._moves(module):
                groups.setdefault(action, {}).setdefault(module.name if action else "", []).append((move, line))
        transitions: dict[str, Transition] = {}
        actions: dict[str, tuple[str, ...]] = {}
        used = set(groups)
        for action, partners in groups.items():
            count = math.prod(map(len, partners.values()))
            what = f"{self.source}: the {count:,} ways to fire [{action}]"
            limits.require("transitions", len(transitions) + count, what)
            names = []
            for k, choice in enumerate(product(*partners.values()), 1):
                moves = [move for move, _ in choice]
                wanted = f"{action}_{k}" if action else moves[0].name
                name = action if action and count == 1 else fresh_name(wanted, used)
                to = tuple(update for move in moves for update in move.to)
                with self.at(choice[0][1]):
                    for variable, times in Counter(variable for variable, _ in to).items():
                        if times > 1:
                            raise InputError(f"two modules update the global '{variable}' in the action [{action}]")
                transitions[name] = Transition(
                    name,
                    tree.mul(*(move.rate for move in moves)),
                    to,
                    tree.conjunction(*(move.when for move in moves)),
                    commands=tuple(origin for move in moves for origin in move.commands),
                )
                used.add(name)
                names.append(name)
                self.lines[f"transitions.{name}"] = choice[0][1]
                self.lines.update((f"transitions.{name}.to.{v}", line) for move, line in choice for v, _ in move.to)
            actions[action] = tuple(names)
        return transitions, actions

    # The rest

    def _initial(self) -> dict[str, Expr]:
        initial = {variable.name: self._value(variable.initial) for variable in self.variables if variable.initial}
        names = [variable.name for variable in self.variables]
        for block in self.declared("init"):
            with self.at(block.line):
                if initial:
                    raise InputError("init ... endinit cannot go with other initial values")
                for part in tree.conjuncts(self.typed(block.expr or TRUE)):
                    sides = [(a.name, b) for a, b in (part.args, part.args[::-1])] if part.op == "eq" else []
                    fixing = [(name, value) for name, value in sides if name in names and name not in initial]
                    if not fixing:
                        shown = excerpt(to_text(part))
                        raise InputError(f"'{shown}' fixes no variable; several initial states are not supported")
                    initial[fixing[0][0]] = fixing[0][1]
                for name in names:
                    if name not in initial:
                        raise InputError(f"'{name}' is left open; several initial states are not supported")
        return initial

    def _labels(self) -> dict[str, Expr]:
        seen: dict[str, int] = {}
        for item in self.declared("label"):
            self._once(item.name, item.line, seen, "label")
            self.lines[f"label.{item.name}"] = item.line
        return {item.name: self.typed(item.expr) for item in self.declared("label") if item.expr}

    def _rewards(self, transitions: dict[str, Transition], actions: dict[str, tuple[str, ...]]) -> tuple[Reward, ...]:
        rewards = []
        seen: dict[str, int] = {}
        for k, block in enumerate((part for part in self.parts if isinstance(part, Rewards)), 1):
            self._once(block.name or str(k), block.line, seen, "reward name")
            self.lines[f"reward.{block.name or k}"] = block.line
            states, flows = [], []
            for action, guard, value in block.items:
                guard, value = self.typed(guard), self.typed(value)
                if action is None:
                    states.append(tree.choice(guard, value, ZERO))
                elif action and action not in actions:
                    hint = suggestion(action, filter(None, actions))
                    raise InputError(f"{self.source}:{block.line}: a reward is for the unknown action '{action}'{hint}")
                for move in map(transitions.__getitem__, () if action is None else actions.get(action, ())):
                    flows.append(tree.choice(tree.conjunction(move.when, guard), tree.mul(value, move.rate), ZERO))
                limits.require("nodes", len(flows), f"{self.source}:{block.line}: the reward")
            rewards.append(Reward(block.name, tree.add(*states), tree.add(*states, *flows)))
        return tuple(rewards)
