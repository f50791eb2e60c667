"""The referee's report. What needs the authors' attention comes first."""

from collections.abc import Collection, Iterator
from pathlib import Path

from derive.audit.claims import HOLDS, PROVED, Audited, Claim, Judgement, Standing, standing, tally
from derive.errors import suggestion
from derive.report import as_text
from derive.report.document import (
    Alternative,
    Block,
    Code,
    Document,
    Gap,
    Heading,
    Indented,
    Items,
    Paragraph,
    paragraphs,
)
from derive.report.results.base import Json, Result, document_of
from derive.report.text import one_line

_HEADINGS = {
    Standing.ERROR: "Errors",
    Standing.SLIP: "Slips in the last digit",
    Standing.DAMAGED: "Refuted where the copy is damaged, so perhaps not the authors' fault",
    Standing.READING: "Refuted on the transcriber's reading",
    Standing.UNDECIDED: "Undecided",
    Standing.CONFIRMED: "Confirmed",
}
_ORIGINS = {"damaged": " (damaged copy)", "reading": " (transcriber's reading)"}
_BRIEF_FROM = 12  # claims, from which the evidence for those confirmed is left out of a plain report
_WIDTH = 120


class Finding(Result):
    """The verdict on one claim. It is true if the claim is proved or holds.

    Attributes:
        id, kind, origin: those of the claim.
        verdict: "proved", "holds", "refuted" or "undecided".
        summary, details: the evidence, as one sentence and as further ones.
        evidence: the same as data, with each number as a string.
    """

    def __init__(self, claim: Claim, judgement: Judgement) -> None:
        self._claim, self._judgement = claim, judgement
        self.id, self.kind, self.origin = claim.id, claim.kind, claim.origin
        self.verdict, self.summary, self.details = judgement.verdict, judgement.summary, list(judgement.details)
        self.evidence = dict(judgement.evidence)

    def __bool__(self) -> bool:
        return self.verdict in (PROVED, HOLDS)

    def to_json(self) -> Json:
        claim = self._claim
        about = {"kind": self.kind, "model": claim.definition.name, "claim": claim.text, "origin": self.origin}
        about |= {"latex": claim.latex} if claim.latex else {}
        words = {"summary": self.summary, "details": self.details, **({"note": claim.note} if claim.note else {})}
        return {"id": self.id, "verdict": self.verdict, **about, **words, "evidence": self.evidence}

    def document(self, brief: bool = False) -> Document:
        """A `brief` one has only the verdict and its summary, and what its LaTeX was read as."""
        claim, body = self._claim, paragraphs([one_line(self.summary)])
        if claim.latex and claim.text:
            body.insert(0, Paragraph(("Read as ", Code(one_line(claim.text)))))
        if not brief:
            if claim.text not in ("", claim.id) and not claim.latex:
                body.insert(0, Paragraph((Code(one_line(claim.text)),)))
            if self.details:
                body.append(Items([(one_line(detail),) for detail in self.details]))
            if claim.note:
                body.append(Paragraph(("Note: ", one_line(claim.note))))
        heading = Heading(one_line(f"{self.id}{_ORIGINS.get(self.origin, '')}: {self.verdict}"), level=2)
        return document_of([heading, Indented(body, by=4)])

    def __repr__(self) -> str:
        return self.to_text(_WIDTH)


class Audit(Result):
    """The findings on some claims, by position or by id. It is true if every claim is proved or holds.

    Attributes:
        findings: in the order of the claims.
        verdict: the worst of their verdicts.
        exit_status: that of `derive check`: 1 if a claim is refuted, else 3 if one is undecided, else 0.
    """

    def __init__(self, audited: Audited, inputs: Collection[Path]) -> None:
        self._audited, self._inputs = audited, tuple(inputs)
        self.findings = [Finding(claim, judgement) for claim, judgement in audited.items]
        self.verdict = audited.verdict
        self.exit_status = audited.exit_status

    def __bool__(self) -> bool:
        return not self.exit_status

    def __len__(self) -> int:
        return len(self.findings)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __getitem__(self, key: int | str) -> Finding:
        if isinstance(key, int):
            return self.findings[key]
        for finding in self.findings:
            if finding.id == key:
                return finding
        raise KeyError(f"there is no claim '{key}'{suggestion(key, [finding.id for finding in self.findings])}")

    def to_json(self) -> Json:
        return {
            "title": self._audited.file.title,
            "verdict": self.verdict,
            "summary": tally(self._audited.items),
            "claims": [finding.to_json() for finding in self.findings],
            "omitted": dict(self._audited.file.omitted),
        }

    def document(self, full: bool = True) -> Document:
        """The tally opens a page. In plain text it comes last, where a terminal leaves it in view."""
        file, summary = self._audited.file, paragraphs([tally(self._audited.items)])
        blocks: list[Block] = [Alternative(page=summary)]
        for place, heading in _HEADINGS.items():
            findings = [x for x in self.findings if standing(x._claim, x._judgement) is place]
            if not findings:
                continue
            is_brief = place is Standing.CONFIRMED and not full and len(self) >= _BRIEF_FROM
            blocks.append(Heading(heading))
            for finding in sorted(findings, key=lambda x: x._judgement.minor):
                blocks += finding.document(is_brief).blocks if is_brief else [*finding.document().blocks, Gap()]
            if is_brief:
                blocks += [Gap(), Paragraph(("Add --full for the arguments, and the sizes that were tried.",)), Gap()]
        if file.omitted:
            reasons = [(one_line(f"{name}: {why}"),) for name, why in file.omitted.items()]
            blocks += [Heading("Not checked"), Items(reasons), Gap()]
        return document_of([*blocks, Alternative(plain=summary)], title=one_line(file.title))

    def to_text(self, width: int | None = _WIDTH, full: bool = False) -> str:
        """The report that `derive check` prints. Unless it is `full`, a long one is brief on what it confirms."""
        if len(self) == 1 and not self._audited.file.omitted:
            return self.findings[0].to_text(width)
        return as_text.text(self.document(full), width)
