"""A probability against the time, as a drawing. Like a diagram, it becomes TikZ or SVG, and needs no library."""

from collections.abc import Sequence
from fractions import Fraction

from derive.language.numbers import decimal_text
from derive.report import tex
from derive.report.latex import decimal
from derive.report.layout import Drawing, Label, Line

_WIDTH, _HEIGHT, _TICK = 28.0, 13.0, 0.3  # ems
_LEVELS = tuple(Fraction(k, 5) for k in range(6))


def round_span(least: Fraction) -> tuple[Fraction, int]:
    """A round number from `least` up, and the number of round steps into which it falls."""
    power = Fraction(10) ** (len(str(least.numerator)) - len(str(least.denominator)) - 1)
    spans = ((1, 5), (Fraction(3, 2), 3), (2, 4), (3, 6), (4, 4), (5, 5), (6, 6), (8, 4))
    options = ((power * 10**decade * span, steps) for decade in range(4) for span, steps in spans)
    return next(option for option in options if option[0] >= least)


def curve(points: Sequence[tuple[Fraction, float]], steps: int, across: str, up: str) -> Drawing:
    """Values from 0 to 1, at times from 0 to the last, which has so many ticks. The two names are LaTeX."""
    end = points[-1][0]

    def place(time: Fraction | int, value: float | Fraction) -> complex:
        return complex(_WIDTH * float(time / end), _HEIGHT * (1 - float(value)))

    lines = [Line((place(0, level), place(end, level)), "faint") for level in _LEVELS[1:]]
    lines.append(Line((place(0, 1), place(0, 0), place(end, 0))))
    labels = [Label(place(0, 1) - 1.3j, up), Label(place(end, 0) + 0.8, across, "start")]
    for level in _LEVELS:
        lines.append(Line((place(0, level) - _TICK, place(0, level))))
        labels.append(Label(place(0, level) - 2 * _TICK, decimal_text(level), "end"))
    for time in (end * k / steps for k in range(steps + 1)):
        lines.append(Line((place(time, 0), place(time, 0) + _TICK * 1j)))
        labels.append(Label(place(time, 0) + 1.1j, _tick(time)))
    lines.append(Line(tuple(place(*point) for point in points), "bold"))
    right = _WIDTH + max(1.2 + tex.width(across), tex.width(_tick(end)) / 2 + 0.4)
    low = complex(-max(2.4, tex.width(up) / 2 + 0.4), -2.2)
    return Drawing((), (), tuple(labels), 0, low, complex(right, _HEIGHT + 2), "", tuple(lines))


def _tick(time: Fraction) -> str:
    if not time or Fraction(1, 1000) <= time < 100_000:
        return decimal_text(time)
    exponent = len(str(time.numerator)) - len(str(time.denominator))
    if time < Fraction(10) ** exponent:
        exponent -= 1
    return decimal(f"{decimal_text(time / Fraction(10) ** exponent)}e{exponent}")
