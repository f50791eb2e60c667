"""Derivatives and elasticities of measures by parameters, as numbers or as formulas."""

from collections.abc import Callable

from derive.model.definition import Definition
from derive.report.document import Block, Document, Gap, Table, Text, Typed, Value, cells
from derive.report.results.base import Json, PublicNumber, Result, document_of, noted
from derive.report.results.formula import Formula
from derive.report.results.general import GeneralFormula
from derive.report.results.solution import Solution
from derive.study.sensitivity import DERIVATIVE, ELASTICITY, Pairs, key_of

_JSON_KEYS = {"derivatives": DERIVATIVE, "elasticities": ELASTICITY}


def _tables(pairs: Pairs, text: Callable[[str], str]) -> Json:
    return {
        title: {measure: {p: text(key_of(operator, measure, p)) for p in by} for measure, by in pairs.items()}
        for title, operator in _JSON_KEYS.items()
    }


class Sensitivities(Result):
    """`derivative(m, p)` is dm/dp, and `elasticity(m, p)` is (p/m) dm/dp.

    Attributes:
        pairs: for each measure, the parameters that it was differentiated by.
    """

    def __init__(self, solution: Solution, pairs: Pairs, definition: Definition) -> None:
        self._solution, self._definition = solution, definition
        self.pairs = pairs

    def derivative(self, measure: str, parameter: str) -> PublicNumber:
        return self._solution[key_of(DERIVATIVE, measure, parameter)]

    def elasticity(self, measure: str, parameter: str) -> PublicNumber:
        return self._solution[key_of(ELASTICITY, measure, parameter)]

    def to_json(self) -> Json:
        found = self._solution.to_json()
        texts = found["measures"]
        return found | {"measures": {name: texts[name] for name in self.pairs}} | _tables(self.pairs, texts.__getitem__)

    def document(self) -> Document:
        found = self.to_json()
        rows: list[tuple[Text, ...]] = []
        for measure, by in self.pairs.items():
            opening = cells(Typed(measure), Value(found["measures"][measure]))
            for parameter in by:
                numbers = (Value(found[title][measure][parameter]) for title in _JSON_KEYS)
                rows.append((*opening, *cells(Typed(parameter), *numbers)))
                opening = cells("", "")
        table = Table(cells("measure", "value", "by", "derivative", "elasticity"), tuple(rows), "lrlrr")
        return document_of([table, *noted(found["notes"])], self._definition)

    def __repr__(self) -> str:
        return f"<Sensitivities {self.to_json()['derivatives']}>"


class SensitivityFormulas(Result):
    """The same in the parameters that are not set. `formulas` has each under its `key_of`."""

    def __init__(self, formulas: dict[str, Formula | GeneralFormula], pairs: Pairs, definition: Definition) -> None:
        self.formulas, self.pairs, self._definition = formulas, pairs, definition

    def to_json(self) -> Json:
        domains = {key: formula.domain for key, formula in self.formulas.items()}
        return _tables(self.pairs, lambda key: self.formulas[key].text) | {"domains": domains}

    def document(self) -> Document:
        blocks: list[Block] = []
        for formula in self.formulas.values():
            blocks += [*formula.document().blocks, Gap()]
        return document_of(blocks, self._definition)
