"""The claims file that a reader would write for one of our appendices: its labels, and what its prose says.

`python tests/appendices.py [MODEL...]` reads back the appendices in generated/, and prints the table of docs/latex.md.
"""

import json
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import derive
from derive.audit import reader, referee
from derive.audit.claims import Unread
from derive.language.printer import to_text

GENERATED = Path(__file__).parents[1] / "generated"
NAMES = sorted(path.parent.name for path in GENERATED.glob("*/appendix.tex"))
CONFIRMED, PART, UNDECIDED, MATRICES, REFUSED, REFUTED = FATES = (
    "confirmed",
    "part of a confirmed claim",
    "undecided",
    "refused: algorithms in matrices",
    "refused: others",
    "refuted",
)

_DISPLAY = re.compile(r"\\begin\{align\}.*?\\end\{align\}", re.DOTALL)
_AT_SIZES = (
    r"(?:This section is|As an example,|In closed form,|The formulas below are|blocks are|time \$t\$) for (\$[^.]*)"
)
_PHASES = r"((?:\$[^$]*\$(?:, )?)+)"


def plain(latex):
    """Enough for the conditions and the names in the prose."""
    text = re.sub(r"\\math(?:rm|it)\{([^{}]*)\}", r"\1", latex).replace("\\_", "_").replace(" = ", " == ")
    return text.replace("\\le", "<=").replace("\\ge", ">=").replace("\\ne", "!=").replace("$", "")


class Prose:
    """What a section has said so far."""

    def __init__(self, model):
        self.model, self.sizes, self.symbols, self.assume = model, {}, {}, []
        self.level = next((v for v in reversed(model.variables) if not model.variables[v].labels), "")

    def read(self, prose, display):
        for said in re.findall(_AT_SIZES, prose):
            self.sizes = {plain(size): int(value) for size, value in re.findall(r"\$([^$=]+) = (\d+)\$", said)}
        if case := re.search(r"\\emph\{Case \d+:\} ([^.]*)\.", prose):
            self.assume = [plain(case[1])]
        if lost := re.search(r"probability that \$([^$]*)\$ has not held", prose):
            survival = f"1 - reach({plain(lost[1])})"
            letter = re.search(r"^ +(?:& )?(\S+?)(?:\^\{\*\})?\([ts]\) (?:& )?=", display, re.MULTILINE)[1]
            self.symbols[f"{letter}(t)"] = f"at({survival}, t)"
        for phase in re.findall(r"^ +(?:& )?G(?:_\{(.*?)\})?\(z\)", display, re.MULTILINE):
            others = [v for v in self.model.variables if v != self.level]
            tests = [f"({v} == {plain(x)})" for v, x in zip(others, phase.split(","))]
            self.symbols[f"G_{{{phase}}}(z)" if phase else "G(z)"] = f"mean({'*'.join([f'z^{self.level}', *tests])})"
        self.read_blocks(prose)

    def read_blocks(self, prose):
        if "of the generator is the rate" in prose:
            self.symbols["Q_{i,j}"] = "Q(i, j)"
        if "Entry by entry, between states" in prose:
            phases = ", ".join(v for v in self.model.variables if v != self.level)
            self.symbols["Q_{i,j}"] = f"Q({self.states(phases, 'i')}, {self.states(phases, 'j')})"
            self.assume = [f"P({', '.join(self.model.variables)}) > 0"]
        if "entries of the rate matrix" in prose:
            self.symbols["R_{i,j}"] = "R(i, j)"
        if sides := re.search(f"(?:Within|From) the phases? {_PHASES}(?: to the phases? {_PHASES})?:", prose):
            self.symbols["Q_{i,j}"] = f"Q({self.states(sides[1], 'i')}, {self.states(sides[2] or sides[1], 'j')})"
        if order := re.search(f"With the phases in the order {_PHASES}", prose):
            n, phases = self.level, order[1].removesuffix(", ")
            for key in ("Q_{k}", f"Q_{{k}}({n})"):
                self.symbols[key] = f"Q({self.states(phases, n)}, {self.states(phases, f'{n} + k')})"
            self.levels = plain(re.search(r"All levels (\$[^$]*\$)", prose)[1])

    def states(self, phases, level):
        return ", ".join(level if v == self.level else f"[{plain(phases)}]" for v in self.model.variables)


def rate_of(model, transition):
    """The entry of the generator that the table of transitions makes it, and where it is that."""
    moved = dict(transition.to)
    target = [to_text(moved[v]) if v in moved else v for v in model.variables]
    return f"Q({', '.join([*model.variables, *target])})", [to_text(transition.when)]


def claims_of(name, text):
    """The keys of a claim for each label, and of one for the weights, which the prose claims."""
    model = derive.load(name)._definition
    found, start, said = [], 0, Prose(model)
    for display in _DISPLAY.finditer(text):
        prose, start = text[start : display.start()], display.end()
        if "\\section" in prose:
            prose, said = prose.rpartition("\\section")[2], Prose(model)
        said.read(prose, display[0])
        for label in re.findall(r"\\label\{([^{}]*)\}", display[0]):
            law = label.partition(":transform-")[2]
            given = said.sizes | ({law: to_text(model.laws[law].law)} if law else {})
            assume = [said.levels] if ":repeating" in label else said.assume
            symbols, transition = dict(said.symbols), label.partition(":rate-")[2]
            if f"q_{{\\mathrm{{{transition}}}}}" in display[0]:
                symbols[f"q_{{\\mathrm{{{transition}}}}}"], assume = rate_of(model, model.transitions[transition])
            found.append({"label": f"*{label}", "set": given, "symbols": symbols})
            found[-1] |= {"assume": assume} if assume else {}
    weights = re.search(r"In a steady state \$(P_[^$]*/Z)\$", text)
    if weights and "\\emph{Case" not in text:
        phases = [(f"\\mathit{{{v}}}", x) for v in model.variables for x in model.variables[v].labels or ()]
        each = {f"weights {x}": weights[1].replace(v, f"\\mathrm{{{x}}}") for v, x in phases if v in weights[1]}
        found += [{"id": key, "latex": latex} for key, latex in (each or {"weights": weights[1]}).items()]
    return found


def claims_file(name, text):
    """Each label is a pattern, so that what is refused does not stop the rest."""

    def toml(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{json.dumps(k)} = {json.dumps(v)}" for k, v in value.items()) + " }"
        return json.dumps(value)

    lines = [f'model = "{name}"', 'source = "appendix.tex"']
    for keys in claims_of(name, text):
        lines += ["[[claims]]", *(f"{key} = {toml(value)}" for key, value in keys.items())]
    return "\n".join(lines) + "\n"


def read_back(name, text):
    """The fate of each equation, and the reason. That of several claims is the worst of theirs."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "appendix.tex").write_text(text, "utf-8")
        Path(folder, "claims.toml").write_text(claims_file(name, text), "utf-8")
        file = reader.load(Path(folder, "claims.toml"))
    found, supports = {}, set()
    for claim, judgement in referee.audit(file).items:
        label = re.sub(r" \(\d+\)$", "", claim.id)
        fate = {"refuted": REFUTED, "undecided": UNDECIDED}.get(judgement.verdict, CONFIRMED)
        if isinstance(claim.body, Unread):
            fate = MATRICES if ":scheme-" in label else REFUSED
        if fate == CONFIRMED:
            supports |= claim.rests_on
        if label not in found or FATES.index(fate) > FATES.index(found[label][0]):
            found[label] = fate, judgement.summary
    for label in file.omitted:
        found[label] = (PART, "") if label in supports else (UNDECIDED, "No claim that uses it is confirmed.")
    return found


def main(names):
    counts = Counter()
    for name in names:
        for label, (fate, why) in read_back(name, (GENERATED / name / "appendix.tex").read_text("utf-8")).items():
            counts[fate] += 1
            if fate not in (CONFIRMED, PART, MATRICES):
                print(f"{label}: {fate}. {why}", file=sys.stderr, flush=True)
    print(f"| read back | equations | {' | '.join(FATES)} |\n|{'---|' * (len(FATES) + 2)}")
    cells = (f"{count:,}" for count in (counts.total(), *(counts[fate] for fate in FATES)))
    print(f"| the {len(names)} appendices in `generated/` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
