"""Each contestant prepares a job and a way to read its answer; see `harness.timed`.

derive starts from a freshly loaded model, so its times include exploring the states. So do Storm's, which
starts from the parsed program. The other peers are handed their matrices ready made, unless they say otherwise.
"""

import re
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np

import derive
from derive.language.evaluate import Evaluator


def fraction(number):
    """An mpmath number or a rational, exactly."""
    if hasattr(number, "_mpf_"):
        return Fraction(int(number.man)) * Fraction(2) ** int(number.exp) * (-1 if number < 0 else 1)
    return Fraction(int(number.p), int(number.q))


def rate_parameters(model, sizes):
    return sorted(symbol.name for symbol in derive.load(model).chain(sizes).generator.free_symbols)


def _ingredients(model, sizes, measures):
    """The SymPy generator, the defaults, and the reward of each measure, which must be a plain mean."""
    import sympy

    chain = derive.load(model).chain(sizes)
    values = chain._values({})
    rewards = [
        [
            Evaluator({**chain.sizes, **values, **dict(zip(chain.initial, state))})(expr.args[0])
            for state in chain._chain.states
        ]
        for expr in chain._chain.scope.select(measures).values()
    ]
    return chain, {sympy.Symbol(name): sympy.Rational(x) for name, x in values.items()}, rewards


# derive


def formula(model, sizes, measure):
    loaded = derive.load(model)

    def read(found):
        return [fraction(found._form.value(loaded.chain(sizes)._values({})))]

    return lambda: loaded.chain(sizes).formula(measure, rational=True), read


def solve(model, sizes, measure, options):
    loaded = derive.load(model)

    def read(found):
        return [fraction(solution[measure]) for solution in (found if isinstance(found, list) else [found])]

    return lambda: loaded.chain(sizes).solve(measures=[measure], **options), read


def points(model, sizes, count):
    """Every parameter of the rates varies, within a factor of two of its default."""
    defaults, names = derive.load(model).parameters, rate_parameters(model, sizes)
    factors = 2 ** np.random.default_rng(0).uniform(-1, 1, (count, len(names)))
    return {name: float(defaults[name]) * factors[:, k] for k, name in enumerate(names)}


def kernel(model, sizes, measures, backend, count, threads=1):
    loaded, sample = derive.load(model).chain(sizes).kernel(measures, backend), points(model, sizes, count)
    assert loaded.backend == backend
    return lambda: loaded(sample, threads=threads), lambda found: [
        float(found[m][k]) for k in range(20) for m in measures
    ]


# Peers


def sympy_formula(model, sizes, measure):
    chain, values, (reward,) = _ingredients(model, sizes, [measure])
    matrix = chain.generator.T

    def job():
        space = matrix.to_DM().nullspace()
        (weights,), ring = space.to_list(), space.domain
        return sum((w * int(x) for w, x in zip(weights, reward)), ring.zero).cancel(sum(weights, ring.zero))

    return job, lambda found: [fraction((found[0].as_expr() / found[1].as_expr()).subs(values))]


def storm(model, sizes, measure, symbolic, solver):
    import stormpy

    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)
    loaded = derive.load(model)
    text = loaded.export("prism", [measure], sizes)
    if symbolic:  # Storm's parametric builder takes no min or max in a rate
        text = re.sub(rf"(const double ({'|'.join(rate_parameters(model, sizes))})) = [^;]*", r"\1", text)
        for function, sign in (("min", "<"), ("max", ">")):
            text = re.sub(rf"\b{function}\(([^(),]*), ([^(),]*)\)", rf"(\1 {sign} \2 ? \1 : \2)", text)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "model.prism").write_text(text)
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
    (question,) = stormpy.parse_properties(loaded.export("props", [measure], sizes), program)
    environment = stormpy.environments.exact()
    if solver:
        environment.solver().set_linear_equation_solver_type(getattr(stormpy.environments.EquationSolverType, solver))

    def job():
        built = stormpy.build_model[stormpy.RationalFunction if symbolic else stormpy.Rational](program, [question])
        result = stormpy.model_checking(built, question, only_initial_states=True, environment=environment)
        found = result[built.initial_states[0]]
        return getattr(found, "value", found)

    def read(found):
        if symbolic:
            number = stormpy.RationalFunctionCoefficient
            found = found.evaluate({x: number(str(loaded.parameters[x.name])) for x in found.gather_variables()})
        import flint

        return [fraction(flint.fmpq(*(flint.fmpz(str(part)) for part in (found.numerator, found.denominator))))]

    return job, read


def _stack(model, sizes, measures, count):
    """The generator at each point, as one array."""
    import sympy

    chain, _, rewards = _ingredients(model, sizes, measures)
    sample, size = points(model, sizes, count), len(chain.states)
    stack = np.zeros((count, size, size))
    for (i, j), entry in chain.generator.todok().items():
        stack[:, i, j] = sympy.lambdify([sympy.Symbol(name) for name in sample], entry, dummify=True)(*sample.values())
    return stack, np.array(rewards, dtype=float).T


def _first(found):
    return np.array(found)[:20].ravel().tolist()


def quantecon_points(model, sizes, measures, count):
    from quantecon import gth_solve

    stack, rewards = _stack(model, sizes, measures, count)
    gth_solve(stack[0])  # Numba compiles it now
    return lambda: np.array([gth_solve(matrix, overwrite=True) for matrix in stack]) @ rewards, _first


def numpy_points(model, sizes, measures, count):
    stack, rewards = _stack(model, sizes, measures, count)
    stack[:, :, 0] = 1
    systems = np.ascontiguousarray(stack.transpose(0, 2, 1))
    return lambda: np.linalg.solve(systems, np.eye(len(rewards))[0]) @ rewards, _first


def _mpmath_generator(model, sizes, measure, digits):
    import mpmath

    chain, values, (reward,) = _ingredients(model, sizes, [measure])
    mpmath.mp.dps = digits
    matrix = mpmath.zeros(len(reward))
    for (i, j), entry in chain.generator.todok().items():
        exact = entry.xreplace(values)
        matrix[j, i] = mpmath.mpf(exact.p) / exact.q
    return matrix, [mpmath.mpf(x.numerator) / x.denominator for x in reward], chain.states.index(chain.initial)


def mpmath_solve(model, sizes, measure, digits):
    import mpmath

    matrix, reward, _ = _mpmath_generator(model, sizes, measure, digits)
    for k in range(len(reward)):
        matrix[0, k] = 1
    right = mpmath.unitvector(len(reward), 1)
    return lambda: mpmath.fdot(mpmath.lu_solve(matrix, right), reward), lambda found: [fraction(found)]


def mpmath_curve(model, measure, step, count, digits):
    """One exponential, for the step of the grid, and then products with a vector."""
    import mpmath

    matrix, reward, start = _mpmath_generator(model, {}, measure, digits)

    def job():
        whole, column, values = mpmath.expm(matrix * step), mpmath.matrix(mpmath.unitvector(len(reward), start + 1)), []
        for _ in range(count):
            values.append(mpmath.fdot(column, reward))
            column = whole * column
        return values

    return job, lambda found: list(map(fraction, found))


def scipy_curve(model, measure, step, count, dense):
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import expm_multiply

    matrix, reward, start = _mpmath_generator(model, {}, measure, 20)
    array, weights = np.array(matrix.tolist(), dtype=float), np.array(reward, dtype=float)
    array, origin = array if dense else csc_array(array), np.eye(len(reward))[start]
    return lambda: expm_multiply(array, origin, start=0, stop=step * (count - 1), num=count) @ weights, list


def scipy_tandem(order, top=99, rates=(0.9, 1.0, 1.1)):
    """The model of tandem.toml: assembled from arrays, and solved with the first weight fixed at 1."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    def job():
        states = np.arange((top + 1) ** 2)
        i, j = np.divmod(states, top + 1)
        moves = [(states[i < top], top + 1), (states[(i > 0) & (j < top)], -top), (states[j > 0], -1)]
        sources, targets = np.concatenate([s for s, _ in moves]), np.concatenate([s + d for s, d in moves])
        values = np.concatenate([np.full(len(s), rate) for (s, _), rate in zip(moves, rates)])
        matrix = sparse.csc_array((values, (targets, sources)), shape=(len(states),) * 2)
        matrix = (matrix - sparse.diags_array(matrix.sum(axis=0))).tocsc()
        weights = np.append(1, spsolve(matrix[1:, 1:], -matrix[1:, [0]].toarray().ravel(), permc_spec=order))
        return [weights @ (i + j) / weights.sum()]

    return job, list


def arithmetic_peak():
    """Independent fused multiply-adds and additions side by side, from the same compiler and flags.

    The vectors are as wide as the processor's own, and so few that they stay in its registers.
    """
    import ctypes

    from codegen import build

    source = """
    #if defined(__AVX512F__)
    #define LANES 8
    #elif defined(__AVX__)
    #define LANES 4
    #else
    #define LANES 2
    #endif
    typedef double v __attribute__((vector_size(8 * LANES)));
    double spin(long n, double x) {
        v a[14], sum = {0};
        for (int k = 0; k < 14; k++) a[k] = sum + k * x;
        for (long i = 0; i < n; i++) {
            _Pragma("GCC unroll 8") for (int k = 0; k < 8; k++) a[k] = a[k] * x + x;
            _Pragma("GCC unroll 6") for (int k = 8; k < 14; k++) a[k] += x;
        }
        for (int k = 0; k < 14; k++) sum += a[k];
        for (int k = 1; k < LANES; k++) sum[0] += sum[k];
        return sum[0] > 0 ? (double)n * LANES * (2 * 8 + 6) : 0;
    }"""
    spin = build.load(source).spin
    spin.restype = ctypes.c_double
    return lambda: spin(ctypes.c_long(20_000_000), ctypes.c_double(0.5)), float
