"""The symbol of each name: `mu_b` is μ_b, `beta1` is β_1, and a `latex` key wins. Two names never share one."""

import re
from collections.abc import Iterable, Iterator
from itertools import count

from derive.model.definition import Definition
from derive.report import tex
from derive.report.glyphs import GREEK

_LETTER = re.compile(f"({'|'.join(GREEK)}|[A-Za-z])((?:[0-9]+[a-z]?)?)")
_LONGEST = 18  # characters of a name that is spelt out even where names are to be brief
_SMALL_WORDS = frozenset({"of", "a", "an", "the", "in", "to", "that", "are", "is", "for", "per", "at", "and"})


def symbol(name: str) -> str:
    """The LaTeX of a name, by its spelling alone."""
    head, *rest = name.split("_")
    match = _LETTER.fullmatch(head)
    if match is None or not all(part.isascii() and part.isalnum() for part in rest):
        return spelt(name)
    scripts = [
        _letter(part) if len(part) == 1 or part.isdigit() or part in GREEK else f"\\mathrm{{{part}}}"
        for part in filter(None, (match[2], *rest))
    ]
    return _letter(match[1]) + (f"_{{{','.join(scripts)}}}" if scripts else "")


def _letter(name: str) -> str:
    return "\\" + name if name in GREEK else name


def spelt(name: str, font: str = "mathit") -> str:
    """A name letter by letter."""
    return f"\\{font}{{" + re.sub(r"[^A-Za-z0-9]", r"\\_", name) + "}"


def subscripted(base: str, script: str) -> str:
    """`base` with a further subscript: μ_r with 1 is μ_{r,1}."""
    last = tex.read(base)[-1:]
    if not last or last[0].sub is None:
        return f"{base}_{{{script}}}"
    return f"{base[:-1]},{script}}}" if last[0].sup is None and base.endswith("}") else f"{{{base}}}_{{{script}}}"


class Notation:
    """The symbols of one model, and of the names that a document adds to it.

    With `brief`, a long name is set by its initials, and the document must say so: see `abbreviated`.
    """

    def __init__(self, definition: Definition | None = None, brief: bool = False) -> None:
        self.abbreviated: list[str] = []
        self.symbols: dict[str, str] = {}
        self.labels: set[str] = set()  # the named values of state variables
        self._inputs: set[str] = set()  # the symbols of all but the measures
        if definition is None:
            return
        entries = list(_entries(definition))
        for table, name, latex in entries:
            with definition.at(f"{table}.{name}.latex"):
                if latex and (own := tex.vetted(latex)):
                    self.symbols[name] = own
        self.labels = {label for variable in definition.variables.values() for label in variable.labels}
        for label in sorted(self.labels):
            self.symbols[label] = spelt(label, "mathrm")
        taken = set(self.symbols.values())
        lists = [symbol(name) for name, parameter in definition.parameters.items() if parameter.is_list]
        entry = re.compile("|".join(re.escape(subscripted(own, "")[:-1]) + r"\d+\}" for own in lists))
        for _, name, _ in entries:
            if name not in self.symbols:
                own = symbol(name)
                self.symbols[name] = spelt(name) if own in taken or entry.fullmatch(own) else own
                taken.add(self.symbols[name])
        for _, name, latex in entries:
            if brief and not latex and len(name) > _LONGEST:
                self.symbols[name] = next(own for own in _initials(name) if own not in taken)
                taken.add(self.symbols[name])
                self.abbreviated.append(name)
        self._inputs = {own for name, own in self.symbols.items() if name not in definition.measures}

    def __getitem__(self, name: str) -> str:
        if name not in self.symbols:
            base, bracket, position = name.partition("[")
            if bracket:
                return subscripted(self[base], position[:-1])
            own = symbol(name)
            self.symbols[name] = spelt(name) if own in self.symbols.values() else own
        return self.symbols[name]

    def moments(self, law: str) -> str | None:
        """The small letter for the moments of a law, as b is for B; None if there is none, or it is taken."""
        own = self[law]
        if not re.fullmatch("[A-Z]", own):
            return None
        is_taken = any(other == own.lower() or other.startswith(own.lower() + "_") for other in self.symbols.values())
        return None if is_taken else own.lower()

    def unused(self, letters: Iterable[str]) -> str:
        """The first of these letters that no size, parameter, variable or shorthand has, bare or with a subscript."""
        options = list(letters)
        for letter in options:
            if not any(own == letter or own.startswith(letter + "_") for own in self._inputs):
                return letter
        return f"\\tilde{{{options[0]}}}"


def _initials(name: str) -> Iterator[str]:
    words = [word for word in re.findall("[A-Za-z][a-z]*|[0-9]+", name) if word not in _SMALL_WORDS] or ["x"]
    letter = words[0][0] if words[0][0].isalpha() else "x"
    rest = "".join(word[0] for word in words[1:5]) or words[0][1:4]
    return (f"{letter}_{{\\mathrm{{{rest}{k if k > 1 else ''}}}}}" for k in count(1))


def _entries(definition: Definition) -> Iterator[tuple[str, str, str]]:
    for table, entries in (
        ("sizes", definition.sizes),
        ("parameters", definition.parameters),
        ("laws", definition.laws),
        ("state", definition.variables),
        ("define", definition.defines),
        ("measures", definition.measures),
    ):
        for name in entries:
            yield table, name, entries[name].latex
