"""The part of TeX's mathematics that we write and accept: each command with its character and its width.

Widths are in ems of Computer Modern, with the italic correction.
"""

import string

GREEK = dict(
    zip(
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "  # noqa: SIM905
        "psi omega varepsilon vartheta varpi varrho varsigma varphi "
        "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega".split(),
        "αβγδϵζηθικλμνξπρστυϕχψωεϑϖϱςφΓΔΘΛΞΠΣΥΦΨΩ",
    )
)


def pairs(text: str) -> dict[str, str]:
    """A table written as keys and values in turn."""
    words = text.split()
    return dict(zip(words[::2], words[1::2]))


ORDINARY = GREEK | pairs(
    "ell ℓ infty ∞ partial ∂ nabla ∇ prime ′ hbar ℏ imath ı jmath ȷ emptyset ∅ varnothing ∅ top ⊤ bot ⊥ aleph ℵ "
    "varkappa ϰ varGamma Γ varDelta Δ varTheta Θ varLambda Λ varXi Ξ varPi Π varSigma Σ varPhi Φ varPsi Ψ varOmega Ω "
    "sharp ♯ flat ♭ forall ∀ exists ∃ neg ¬ lnot ¬ dots … ldots … cdots ⋯ vdots ⋮ ddots ⋱ backslash \\ "
    "vert | Vert ‖ | ‖ _ _ % % # # & &"
)
OPENING = pairs("{ { lbrace { langle ⟨ lfloor ⌊ lceil ⌈ lvert | lVert ‖")
CLOSING = pairs("} } rbrace } rangle ⟩ rfloor ⌋ rceil ⌉ rvert | rVert ‖")
BINARY = pairs(
    "cdot · times × pm ± mp ∓ div ÷ ast ∗ star ⋆ circ ∘ bullet • dagger † ddagger ‡ cup ∪ cap ∩ wedge ∧ vee ∨ "
    "land ∧ lor ∨ oplus ⊕ ominus ⊖ otimes ⊗ setminus ∖ diamond ⋄"
)
RELATIONS = pairs(
    "le ≤ leq ≤ ge ≥ geq ≥ ne ≠ neq ≠ approx ≈ sim ∼ simeq ≃ equiv ≡ propto ∝ in ∈ notin ∉ subset ⊂ subseteq ⊆ "
    "to → rightarrow → gets ← leftarrow ← leftrightarrow ↔ Rightarrow ⇒ iff ⟺ mapsto ↦ uparrow ↑ downarrow ↓ mid | "
    "parallel ∥ perp ⊥ ll ≪ gg ≫"
)
LARGE = pairs("sum ∑ prod ∏ int ∫")
SYMBOLS = ORDINARY | OPENING | CLOSING | BINARY | RELATIONS | LARGE
WORDS = frozenset({"min", "max", "log", "ln", "exp", "Pr", "lim", "sup", "inf", "det", "sin", "cos", "arg", "bmod"})
SPACES = {",": 0.17, ":": 0.23, ";": 0.28, "!": -0.16, " ": 0.34, "quad": 1.0, "qquad": 2.0}
SIZES = {
    size + side: extra
    for size, extra in (("big", 0.1), ("Big", 0.24), ("bigg", 0.38), ("Bigg", 0.44))
    for side in ("", "l", "r")
}

# Commands of one argument. An accent is given with its combining character.
ACCENTS = pairs(
    "hat \u0302 widehat \u0302 bar \u0304 overline \u0305 underline \u0332 tilde \u0303 widetilde \u0303 "
    "dot \u0307 ddot \u0308 vec \u20d7 check \u030c breve \u0306 acute \u0301 grave \u0300 mathring \u030a"
)
FONTS = frozenset({"mathrm", "mathit", "mathbf", "mathsf", "mathtt", "mathcal", "mathbb", "mathfrak", "boldsymbol"})
TEXTS = frozenset({"text", "textrm", "textit", "textbf", "textsf", "texttt", "operatorname"})
FRACTIONS = frozenset({"frac", "tfrac", "dfrac", "binom"})

# Other spellings of the same, from packages that the appendix does not load or from plain TeX.
SYNONYMS = {"bm": "boldsymbol", "mathscr": "mathcal", "mbox": "text", "textnormal": "text", "lt": "<", "gt": ">"}
SWITCHES = {"rm": "mathrm", "it": "mathit", "bf": "mathbf", "sf": "mathsf", "cal": "mathcal", "tt": "mathtt"}

COMMAND_OF = {character: name for name, character in reversed(SYMBOLS.items()) if not character.isascii()} | {"µ": "mu"}

_ITALIC = (
    "53 43 44 53 47 60 52 58 35 47 56 32 88 61 49 51 49 48 47 37 58 53 75 58 53 51 "
    "75 81 79 86 80 79 79 92 52 66 93 69 108 92 80 79 80 77 68 73 80 81 109 91 81 76"
)
_ROMAN = (
    "50 56 45 56 45 31 50 56 28 31 53 28 84 56 50 56 53 40 40 39 56 53 73 53 53 45 "
    "75 71 73 77 69 66 79 75 37 52 78 63 92 75 78 69 78 74 56 73 75 75 103 75 75 62"
)
ITALIC_WIDTHS = {letter: int(width) / 100 for letter, width in zip(string.ascii_letters, _ITALIC.split())}
ROMAN_WIDTHS = {letter: int(width) / 100 for letter, width in zip(string.ascii_letters, _ROMAN.split())}
OTHER_WIDTHS = {
    **dict.fromkeys(string.digits + "{}/∗∘•_", 0.5),
    **dict.fromkeys("αβγδϵζηθικλμνξπρστυϕχψωεϑϱςφ∂ℓ", 0.61),
    **dict.fromkeys(".,;:!|[]'′·", 0.28),
    **dict.fromkeys("()⟨⟩", 0.39),
    **dict.fromkeys("⌊⌋⌈⌉", 0.45),
    **dict.fromkeys("∞→←↔⇒↦≪≫∫", 1.0),
    **dict.fromkeys("…⋯⋱", 1.3),
    **dict.fromkeys("∑∏", 1.45),
    "⟺": 2.4,
    " ": 0.34,
    "-": 0.34,
}


def glyph_width(character: str, italic: bool = False) -> float:
    letters = ITALIC_WIDTHS if italic else ROMAN_WIDTHS
    return letters.get(character) or OTHER_WIDTHS.get(character, 0.79 if character < "\u2e80" else 1.0)
