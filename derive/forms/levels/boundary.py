"""The unknown constants of generating functions, from the condition that these have no pole in the unit disc.

The balance equations give P(z) A(z) = b(z), where b is linear in some unknown probabilities. So P = b adj A/det A, and
b adj A must vanish wherever det A does in the disc. If those zeros are the zeros of a polynomial, no one of them is
needed: the remainder of the division by that polynomial is 0. Nothing here knows what the variables stand for.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence

from derive.algebra.factored import Factored
from derive.forms.fixed.univariate import Coefficients, at, coefficients_in, divided, terms_of

Form = dict[Hashable, Factored]  # a linear form: the coefficient, which is not 0, of each of some unknowns
Matrix = list[list[Factored]]


def combined(terms: Iterable[tuple[Factored, Form]]) -> Form:
    """The sum of some forms, each with its multiplier."""
    total: Form = {}
    for multiplier, form in terms:
        for unknown, coefficient in form.items() if multiplier else ():
            term = multiplier * coefficient
            total[unknown] = total[unknown] + term if unknown in total else term
    return {unknown: coefficient for unknown, coefficient in total.items() if coefficient}


def value_of(form: Form, values: Mapping[Hashable, Factored], zero: Factored) -> Factored:
    return sum((coefficient * values[unknown] for unknown, coefficient in form.items()), zero)


def adjugate(matrix: Matrix) -> tuple[Factored, Matrix]:
    """det A and adj A, by Gauss-Jordan elimination. Where det A is 0, the other is empty."""
    ring, size = matrix[0][0].ring, len(matrix)
    rows = [[*row, *(ring.number(int(i == j)) for j in range(size))] for i, row in enumerate(matrix)]
    determinant = ring.number(1)
    for k in range(size):
        chosen = min((i for i in range(k, size) if rows[i][k]), key=lambda i: terms_of(rows[i][k]), default=None)
        if chosen is None:
            return ring.number(0), []
        rows[k], rows[chosen] = rows[chosen], rows[k]
        pivot = rows[k][k]
        determinant *= pivot if chosen == k else -pivot
        rows[k] = [x / pivot for x in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [x - row[k] * y for x, y in zip(row, rows[k])]
    return ring.reduced(determinant), [[ring.reduced(x * determinant) for x in row[size:]] for row in rows]


def without_poles(numerator: Form, inside: Coefficients, position: int) -> tuple[Form, list[Form]]:
    """numerator/inside as a polynomial in z, and the forms that must be 0 for it to be one.

    The coefficients of `numerator` are polynomials in z, the variable at `position`.
    """
    z, quotient = inside[-1].ring.variable(position), Form()
    conditions: list[Form] = [{} for _ in inside[1:]]
    for unknown, polynomial in numerator.items():
        whole, rest = divided(coefficients_in(polynomial, position), inside)
        if whole:
            quotient[unknown] = at(whole, z)
        for condition, coefficient in zip(conditions, rest):
            if coefficient:
                condition[unknown] = coefficient
    return quotient, conditions


def null_vector(equations: Iterable[Form], unknowns: Sequence[Hashable], one: Factored) -> Form | None:
    """The solution, up to a factor, of equations that are known to have one besides 0; None if they have more.

    The shortest equations are used first, and those that are not needed are never looked at. Unknowns may be 0.
    """
    order = {unknown: k for k, unknown in enumerate(unknowns)}
    solved: dict[Hashable, Form] = {}  # each in terms of those that were still free
    for equation in sorted(equations, key=lambda form: (sum(map(terms_of, form.values())) // 16, len(form))):
        if len(solved) == len(unknowns) - 1:
            break
        for unknown, form in solved.items():
            if unknown in equation:
                equation = dict(equation)
                equation = combined([(equation.pop(unknown), form), (one, equation)])
        if equation:
            pivot = min(equation, key=lambda unknown: (terms_of(equation[unknown]), -order[unknown]))
            solved[pivot] = {u: one.ring.reduced(-c / equation[pivot]) for u, c in equation.items() if u != pivot}
    values: Form = {unknown: one for unknown in unknowns if unknown not in solved}
    if len(values) > 1:
        return None
    for unknown, form in reversed(solved.items()):
        values[unknown] = one.ring.reduced(value_of(form, values, one.ring.number(0)))
    return values
