"""Particle swarm optimisation (Kennedy and Eberhart, 1995).

Each particle keeps the best place p that it has seen, and knows the best place g of its swarm:

    v <- inertia v + cognitive r1 (p - x) + social r2 (g - x),    x <- x + v,

with r1 and r2 uniform on [0, 1] for each coordinate. A particle that would leave its range stops halfway to the
end. A feasible place beats any other, and of two infeasible places the nearer to feasible wins (Deb, 2000).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from codegen.runtime import Array
from derive import limits
from derive.errors import InputError
from derive.study.descent import sample, spread
from derive.study.programme import Programme


@dataclass(frozen=True)
class Swarm:
    particles: int = 50
    generations: int = 100
    runs: int = 20
    inertia: float = 0.5
    cognitive: float = 2.0
    social: float = 2.0

    def __post_init__(self) -> None:
        for name in ("particles", "generations", "runs"):
            if not isinstance(count := getattr(self, name), int) or count < 1:
                raise InputError(f"the number of {name} must be a whole number from 1 up, not {count!r}")
        for name in ("inertia", "cognitive", "social"):
            if not isinstance(weight := getattr(self, name), Real) or not 0 <= float(weight) < math.inf:
                raise InputError(f"the swarm's '{name}' must be a number from 0 up, not {weight!r}")
        limits.require("points", self.particles * self.generations * self.runs, "the swarm")

    def fly(self, programme: Programme, seed: int, runs: Sequence[int]) -> list[Array]:
        """The best place of each run. A run draws from a stream of its own."""
        streams = [np.random.default_rng([seed, run]) for run in runs]
        low, high, each = programme.low, programme.high, np.arange(len(runs))
        scales = spread(programme.values(sample(programme, 48, seed)))

        def draw() -> Array:
            return np.array([stream.random((self.particles, len(low))) for stream in streams])

        x = low + draw() * (high - low)
        velocity, best = np.zeros_like(x), x.copy()
        least_violation, least_loss = np.full((2, *x.shape[:2]), np.inf)
        for _ in range(self.generations):
            values = programme.values(x.reshape(-1, len(low)))
            violation, loss = programme.violation(values, scales).reshape(x.shape[:2]), values[0].reshape(x.shape[:2])
            better = (violation < least_violation) | ((violation == least_violation) & (loss < least_loss))
            best[better], least_violation[better], least_loss[better] = x[better], violation[better], loss[better]
            leaders = best[each, np.lexsort((least_loss, least_violation))[:, 0]]
            pulls = self.cognitive * draw() * (best - x) + self.social * draw() * (leaders[:, None] - x)
            aim = x + self.inertia * velocity + pulls
            moved = np.where(aim < low, (x + low) / 2, np.where(aim > high, (x + high) / 2, aim))
            x, velocity = moved, moved - x
        return list(leaders)
