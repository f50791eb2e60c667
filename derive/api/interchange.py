"""Other tools' formats."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from derive import files
from derive.api.base import ModelFace, Settings
from derive.errors import InputError, LimitError, excerpt, suggestion
from derive.language.printer import to_text
from derive.language.tree import TRUE
from derive.model import settings as values_of
from derive.model.scope import listed, scope_of

if TYPE_CHECKING:
    from derive.api.model import Model
    from derive.chain.markov import MarkovChain
    from derive.interchange.algebra import Script

FORMATS = ("prism", "props", "mtx", "mathematica", "matlab")
_ALSO = {"storm": "prism", "sm": "prism", "csl": "props", "wl": "mathematica", "wls": "mathematica", "octave": "matlab"}
_ALSO |= dict.fromkeys(("matrixmarket", "market", "mm"), "mtx")


def format_of(to: str | None, out: str | os.PathLike[str] | None) -> str:
    """The format that is named, or else that the ending of the file shows."""
    word = (str(to) if to else Path(out or "").suffix[1:]).lower()
    word = word.replace("-", "").replace("_", "").replace(" ", "")
    if (name := _ALSO.get(word, word)) in FORMATS:
        return name
    if not to:
        raise InputError(f"say which format, with --to: {', '.join(FORMATS)}")
    raise InputError(f"there is no format '{excerpt(str(to))}'{suggestion(word, FORMATS)}")


class Interchange(ModelFace):
    def export(
        self,
        to: str | None = None,
        measures: Any = None,
        settings: Settings | None = None,
        *,
        out: str | os.PathLike[str] | None = None,
        general: bool = False,
    ) -> str:
        """The text for another tool, which is also written to `out` if that is given.

        | `to` | gives |
        |---|---|
        | "prism" | the model in PRISM's language, with `measures` as rewards and labels |
        | "props" | the PRISM properties for that model |
        | "mtx" | the generator in numbers, as Matrix Market |
        | "mathematica", "matlab" | the formulas of `measures`; without any, the generator in symbols |

        `settings` are sizes and parameters. With `general`, formulas keep the sizes that are not set symbolic.
        """
        definition, name = self._definition, format_of(to, out)
        selected, asked = scope_of(definition).select(measures), bool(listed(measures))
        sizes, given = values_of.split(definition, settings)
        if general and not (asked and name in ("mathematica", "matlab")):
            raise InputError("--general is for the formulas of measures, in Mathematica or MATLAB")
        if name in ("prism", "props"):
            from derive.interchange.prism import Export

            export = Export(definition, sizes, given, selected)
            text = export.model_text() if name == "prism" else export.properties_text()
        elif name == "mtx":
            from derive.interchange.market import matrix_market

            if asked:
                raise InputError("Matrix Market holds the generator alone; leave out the measures")
            chain = self._finite_chain(sizes)
            text = matrix_market(chain, values_of.complete_values(definition, chain.sizes, given))
        else:
            from derive.interchange.algebra import Mathematica, Matlab

            script = self._script(selected if asked else {}, sizes, given, general)
            text = Mathematica(script).text() if name == "mathematica" else Matlab(script).text()
        if out is not None:
            files.write(Path(out), text)
        return text

    def _finite_chain(self, sizes: dict[str, int]) -> "MarkovChain":
        from derive.chain.markov import MarkovChain

        if scope_of(self._definition).unbounded:
            raise LimitError("a range ends in inf, so the generator has no end; give the variable a bound")
        return MarkovChain(self._definition, sizes)

    def _script(
        self, measures: dict[str, Any], sizes: dict[str, int], given: values_of.Values, general: bool
    ) -> "Script":
        from derive.interchange.algebra import Script
        from derive.interchange.dialect import one_line

        definition, model = self._definition, cast("Model", self)
        sizes = sizes if general else values_of.complete_sizes(definition, sizes)
        values = values_of.complete_values(definition, sizes, given)
        given = {name: value for name, value in given.items() if not name.endswith("[]")}
        notes = [definition.title or definition.name, values_of.describe({**sizes, **given})]
        script = Script([], values, [*definition.sizes, *definition.parameters], given=given)
        if not measures:
            script.chain = self._finite_chain(sizes)
            notes.append("Q is the generator, whose rows sum to zero.")
        elif general or scope_of(definition).unbounded:
            from derive.forms.birth_death.derivation import general_form

            derivation = general_form(definition, measures, {**sizes, **given})
            script.formulas = derivation.formulas
            script.defaults = {**{n: s.default for n, s in definition.sizes.items() if s.default is not None}, **values}
            conditions = (derivation.assumptions, *derivation.provisos, derivation.stability)
            notes += derivation.notes
            notes += [f"Assumes {to_text(condition)}." for condition in conditions if condition != TRUE]
        else:
            chain = model.chain(sizes)
            formulas = {name: chain.formula(expr, given) for name, expr in measures.items()}
            script.formulas = {name: formula._form.tree for name, formula in formulas.items()}
            notes += [f"{name}: {note}" for name, formula in formulas.items() for note in formula.notes]
        script.notes = [one_line(note) for note in notes if note]
        return script
