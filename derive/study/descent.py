"""Local search: sequential quadratic programming from chosen starts, then Newton's method on the KKT equations.

Rates differ by orders of magnitude, and so do measures. So each parameter is scaled by its own size, the loss
and the margins by their gradients, and the search begins again with new scales until it stops moving.
"""

import warnings
from itertools import product
from typing import Any

import numpy as np

from codegen.runtime import Array
from derive.study.programme import Programme

_CLOSE = 1e-8  # to a bound or a constraint, relatively
_NEARLY = 1e-2  # a violation that SQP is trusted to mend
_COMPASS_ROUNDS = 60
_WALL = 1e30  # the loss where there is none


def sample(programme: Programme, count: int, seed: int) -> Array:
    """Latin hypercubes, one even and one logarithmic, with the centre and some corners."""
    random, low, high = np.random.default_rng(seed), programme.floor, programme.high

    def cube(rows: int) -> Array:
        strata = random.permuted(np.tile(np.arange(rows), (len(low), 1)), axis=1).T
        return np.asarray((strata + random.random(strata.shape)) / rows)

    least = np.maximum(np.where(programme.low > 0, low, 1e6 * low), 1e-300)
    corners = list(product(*zip(low, high))) if len(low) <= 4 else [low, high]
    even, logarithmic = low + cube(count - count // 3) * (high - low), least * (high / least) ** cube(count // 3)
    return np.vstack([(low + high) / 2, even, logarithmic, corners]).clip(low, high)


def spread(values: Array) -> Array:
    """The usual size of each margin in a sample."""
    sizes = [abs(row[np.isfinite(row) & (row != 0)]) for row in values[1:]]
    return np.array([np.median(size) if len(size) else 1.0 for size in sizes])


def starts(programme: Programme, count: int, seed: int, size: int) -> Array:
    """Of a sample, first the points that are better than their neighbours, best first; then others."""
    points = sample(programme, size, seed)
    values = programme.values(points)
    violation = programme.violation(values, spread(values))
    ranked = [k for k in np.lexsort((values[0], violation)) if not np.isnan(values[:, k]).any()]
    places = points[ranked].argsort(axis=0, kind="stable").argsort(axis=0)
    if count == 1 or len(ranked) <= count:
        return points[ranked[:count]]
    nearest = ((places[:, None] - places) ** 2).sum(axis=2).argsort(axis=1, kind="stable")[:, : 2 * points.shape[1] + 3]
    valleys = [k for position, k in enumerate(ranked) if nearest[position].min() == position]
    return points[list(dict.fromkeys([*valleys, *sorted(ranked)]))[:count]]


def _scales(x: Array, values: Array, slopes: Array) -> Array:
    sizes = np.linalg.norm(slopes * x, axis=1)
    sizes[0] = max(sizes[0], 1e-6 * abs(values[0]))
    return np.where(sizes > 0, sizes, np.where(values != 0, abs(values), 1.0))


def merit(programme: Programme, x: Array) -> tuple[float, float]:
    """The violation, which is 0 if a tiny move would mend it, and the loss. Less is better."""
    values, slopes = programme.slopes(x)
    if np.isnan(values).any():
        return np.inf, np.inf
    violation = programme.violation(values[:, None], _scales(x, values, slopes)[1:])[0]
    return (0.0 if violation < _CLOSE else float(violation)), float(values[0])


def descend(programme: Programme, start: Array, rounds: int) -> Array:
    """A round that ends worse than it began has leapt too far, so the later ones stay within a factor."""
    x: Array = np.maximum(start, programme.floor)
    unit = np.where(programme.vanishing(x), 1e-2 * np.minimum(programme.high, 1), x)
    unit[programme.high == 0] = 1
    if 0 < (best := merit(programme, x))[0] < np.inf:
        x = _towards_feasible(programme, x, unit)
        best = merit(programme, x)
    reach = None
    for _ in range(rounds if best[0] < _NEARLY and np.isfinite(best[1]) else 0):
        unit = np.where(programme.vanishing(x), unit, x)
        low, high = programme.floor, programme.high
        if reach:
            low, high = np.maximum(low, x / reach), np.minimum(high, np.maximum(x, unit) * reach)
        moved = _sqp(programme, x, unit, low, high)
        still = (abs(moved - x) <= 1e-6 * unit).all()
        if (now := merit(programme, moved)) < best:
            x, best = moved, now
        elif now[0] and not still:
            reach = np.sqrt(reach or 16)
            continue
        if still or now > best:
            break
    return x


def _towards_feasible(programme: Programme, start: Array, unit: Array) -> Array:
    """Gauss-Newton steps on the margins that fall short, each halved until it helps."""
    x, (values, slopes) = start, programme.slopes(start)
    scales = _scales(unit, values, slopes)[1:]
    for _ in range(80):
        short = np.append(False, programme.equations | (values[1:] < 0))
        unit = np.where(programme.vanishing(x), unit, x)
        downhill = -(values[short] / scales[short[1:]] ** 2) @ slopes[short]
        free = ~(((x <= programme.floor) & (downhill < 0)) | ((x >= programme.high) & (downhill > 0)))
        reach = np.where(free, unit, 0)
        weighted = slopes[short] * reach / scales[short[1:], None]
        if not (np.isfinite(values[short]).all() and weighted.any()):
            break
        step = reach * np.linalg.lstsq(weighted, -values[short] / scales[short[1:]])[0]
        step /= max(1, abs(step / unit).max() / 30)
        trials = (x + step * 0.5 ** np.arange(12)[:, None]).clip(programme.floor, programme.high)
        violations = programme.violation(programme.values(trials), scales)
        if not violations.min() < (1 - 1e-12) * programme.violation(values[:, None], scales)[0]:
            break
        x = trials[violations.argmin()]
        values, slopes = programme.slopes(x)
        if programme.violation(values[:, None], _scales(x, values, slopes)[1:])[0] < _NEARLY / 10:
            break
    return x


def _sqp(programme: Programme, start: Array, unit: Array, low: Array, high: Array) -> Array:
    from scipy.optimize import minimize

    first = programme.slopes(start)
    scales = _scales(unit, *first)
    known: dict[bytes, tuple[Array, Array]] = {}

    def at(z: Array) -> tuple[Array, Array]:
        if z.tobytes() not in known:
            values, slopes = programme.slopes(np.clip(z * unit, low, high))
            values = np.append(values[0] - first[0][0], values[1:]) / scales
            values[0] = _WALL if np.isnan(values).any() else values[0]
            known[z.tobytes()] = np.nan_to_num(values, posinf=_WALL, neginf=-_WALL), slopes * unit / scales[:, None]
        return known[z.tobytes()]

    def constraint(kind: str, rows: Any) -> dict[str, Any]:
        return {"type": kind, "fun": lambda z: at(z)[0][1:][rows], "jac": lambda z: at(z)[1][1:][rows]}

    kinds = (("eq", programme.equations), ("ineq", ~programme.equations))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # it reports clipping its own steps to the bounds
        result = minimize(
            lambda z: at(z)[0][0],
            start / unit,
            jac=lambda z: at(z)[1][0].copy(),
            method="SLSQP",
            bounds=list(zip(low / unit, high / unit)),
            constraints=[constraint(kind, rows) for kind, rows in kinds if rows.any()],
            options={"maxiter": 60, "ftol": max(1e-11, 1e-14 * abs(first[0][0]) / scales[0])},
        )
    x = np.clip(np.nan_to_num(result.x * unit), low, high)
    return np.where(x - low <= 1e-12 * unit, low, np.where(high - x <= 1e-12 * unit, high, x))


def compass_search(programme: Programme, start: Array, digits: int) -> Array:
    """A compass search among decimals of so many digits, for a loss with jumps, which no gradient sees."""
    x, (violation, loss) = start, merit(programme, start)
    if violation or programme.equations.any():
        return x
    lengths = 0.5 ** np.arange(4 * digits)[:, None, None] * np.eye(len(x))
    for _ in range(_COMPASS_ROUNDS):
        steps = np.vstack([*(lengths * (programme.high - programme.low)), *(lengths * x)])
        trials = np.char.mod(f"%.{digits - 1}e", np.vstack([x + steps, x - steps])).astype(float)
        trials = np.unique(trials.clip(programme.floor, programme.high), axis=0)
        values = programme.values(trials)
        losses = np.where((values[1:] >= 0).all(axis=0) & ~np.isnan(values[0]), values[0], np.inf)
        if not losses.min() < loss - 1e-14 * abs(loss):
            break
        x, loss = trials[losses.argmin()], losses.min()
    return x


def active(programme: Programme, x: Array, values: Array, slopes: Array) -> Any:
    """The rows of the margins that hold the point where it is."""
    is_near = values[1:] < 100 * _CLOSE * np.linalg.norm(slopes[1:] * x, axis=1)
    return 1 + np.flatnonzero(programme.equations | is_near)


def polish(programme: Programme, x: Array) -> Array:
    """A search on values finds half the digits of a smooth minimum's place; a root of the gradient has them all."""
    free = np.flatnonzero((x > programme.floor) & (x < programme.high))
    values, slopes = programme.slopes(x)
    if not len(free) or not np.isfinite(values).all() or merit(programme, x)[0]:
        return x
    rows, scales = active(programme, x, values, slopes), _scales(x, values, slopes)

    def moved(z: Array) -> Array:
        y = x.copy()
        y[free] *= 1 + z[: len(free)]
        return np.clip(y, programme.floor, programme.high)

    def residual(z: Array) -> Array:
        values, slopes = programme.slopes(moved(z))
        scaled = slopes[:, free] * x[free] / scales[:, None]
        return np.append(scaled[0] - z[len(free) :] @ scaled[rows], (values / scales)[rows])

    scaled = slopes[:, free] * x[free] / scales[:, None]
    z = np.append(np.zeros(len(free)), np.linalg.lstsq(scaled[rows].T, scaled[0])[0])
    jacobian = np.array([(residual(z + h) - residual(z - h)) / 2e-5 for h in 1e-5 * np.eye(len(z))]).T
    for _ in range(4):
        if not (np.isfinite(jacobian).all() and np.isfinite(error := residual(z)).all()):
            return x
        z = z - np.linalg.lstsq(jacobian, error)[0]
    violation, loss = merit(programme, moved(z))
    slack = 1e-13 * abs(values[0]) + (10 * _CLOSE * scales[0] if len(rows) else 0)
    return moved(z) if violation == 0 and loss <= values[0] + slack else x
