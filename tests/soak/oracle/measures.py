"""The measure operators, as docs/model-language.md and docs/claims.md define them."""

import math
from fractions import Fraction

from soak.oracle.cut import CutChain
from soak.oracle.endless import EndlessChain
from soak.oracle.expressions import OPERATOR, SLACK, Slack, Undefined, Unknown, compiled, evaluate
from soak.oracle.finite import FiniteChain

TIME = "the time"  # a key of an environment


class Oracle:
    """The model of some tables, in which all is text and every transition has `when`."""

    def __init__(self, tables):
        self.tables = tables
        self.names = [*tables["sizes"], *tables["parameters"]]
        self._kind = EndlessChain if any(x.endswith("inf") for x in tables["state"].values()) else FiniteChain
        if self._kind is EndlessChain and len(tables["state"]) > 1:
            self._kind = CutChain
        self._chains = {}

    def admits(self, point):
        return all(evaluate(condition, point) for condition in self.tables["assume"])

    def value(self, text, point, time=None):
        """The value of an expression with measures, and whether it is exact."""
        slack = Slack()
        value = compiled(text)({**point, TIME: time, SLACK: slack, OPERATOR: self._apply})
        if value != value:
            raise Undefined("inf - inf, or 0*inf")
        return value, not slack.amount

    def _chain(self, env):
        key = tuple(env[name] for name in self.names)
        if key not in self._chains:
            self._chains[key] = self._kind(self.tables, {**dict(zip(self.names, key)), SLACK: Slack()})
        return self._chains[key]

    def _apply(self, name, args, env):
        if name == "at":
            return args[0]({**env, TIME: Fraction(args[1](env))})
        if name in ("diff", "elasticity"):
            return self._derivative(name, *args, env)
        chain = self._chain(env)
        if name == "states":
            return len(chain.rates)
        if name == "flow":
            transition = args[0]
            name, args = "mean", [lambda at: chain.rate(transition, at)]
        if env[TIME] is None or name == "time_to":
            value = self._in_the_long_run(chain, name, args, env)
            return value if chain.is_exact else env[SLACK].note(value)
        env[SLACK].note(1)  # the errors of a matrix exponential are absolute
        return env[SLACK].note(self._at_a_time(chain, name, args, env))

    def _derivative(self, name, measure, parameter, env):
        """A difference quotient to the right, over a step of 1e-50 of the parameter."""
        p = Fraction(env[parameter])
        moved = {**env, parameter: p + p / 10**50}
        if self._chain(env).edges != self._chain(moved).edges:
            raise Unknown("a rate leaves zero")
        here, there = measure(env), measure(moved)
        if math.inf in (here, there):
            raise Unknown("the derivative of inf")
        env[SLACK].note(here / p)
        slope = (there - here) / (p / 10**50)
        if name == "diff":
            return env[SLACK].note(slope)
        if here == 0:
            raise Undefined("the elasticity of 0")
        env[SLACK].note(1)
        return env[SLACK].note(p * slope / here)

    @staticmethod
    def _stop(chain, args, env):
        return chain.where(args[1], env) if len(args) > 1 else frozenset()

    def _in_the_long_run(self, chain, name, args, env):
        match name:
            case "mean" | "prob":
                return chain.mean(args[0], env)
            case "P":
                return chain.probability(tuple(arg(env) for arg in args), env)
            case "reach":
                return chain.reach(chain.where(args[0], env), self._stop(chain, args, env))
            case "time_to":
                return chain.total(compiled("1"), chain.where(args[0], env), env)
            case "total":
                return chain.total(args[0], self._stop(chain, args, env), env)
        raise ValueError(f"the oracle has no operator {name}")

    def _at_a_time(self, chain, name, args, env):
        t = env[TIME]
        match name:
            case "mean" | "prob":
                return chain.earned(chain.at_time(t)[0], args[0], env)
            case "P":
                return chain.at_time(t)[0].get(tuple(arg(env) for arg in args), 0)
            case "dP":
                law, state = chain.at_time(t)[0], tuple(arg(env) for arg in args)
                inflow = sum(p * chain.rates[source].get(state, 0) for source, p in law.items())
                return inflow - law.get(state, 0) * sum(chain.rates.get(state, {}).values())
            case "reach":
                goal = chain.where(args[0], env)
                law = chain.at_time(t, goal | self._stop(chain, args, env))[0]
                return sum(law[state] for state in goal)
            case "total":
                return chain.earned(chain.at_time(t, self._stop(chain, args, env))[1], args[0], env)
        raise ValueError(f"the oracle has no operator {name} at a time")
