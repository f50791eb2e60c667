"""The grammar of PRISM's models and properties, and what to say of a text that breaks it."""

import re
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput

from derive.errors import DeriveError, InputError, excerpt, located
from derive.language import pasted
from derive.language.parser import MAX_DEPTH, check_length, shown
from derive.model.prism.tables import parser_of

_EXPRESSIONS = r"""
constant: "const" [TYPE] NAME ["=" test] ";" | OLD_TYPE NAME ["=" test] ";"
label: "label" QUOTED "=" test ";"
formula: "formula" NAME "=" test ";"

?test: implication | implication "?" test ":" test -> choice
?implication: equivalence ("=>" equivalence)*
?equivalence: either ("<=>" either)*
?either: both ("|" both)*
?both: negation ("&" negation)*
?negation: equality | "!" negation -> denial
?equality: relation ((EQUAL | UNEQUAL) relation)*
?relation: terms (ORDER terms)?
?terms: factors ((PLUS | MINUS) factors)*
?factors: signed (TIMES signed)*
?signed: atom | MINUS negated -> minus | atom "^" negated -> raised
?negated: atom | MINUS negated -> minus
?atom: NUMBER -> number
     | NAME -> name
     | "true" -> true
     | "false" -> false
     | FUNCTION test ("," test)* ")" -> call
     | "(" test ")"

TYPE.2: /(int|double|bool)\b/
OLD_TYPE: /(rate|prob)\b/
EQUAL: /=(?!>)/
UNEQUAL: "!="
ORDER: /<=(?!>)|>=|<(?!=)|>/
PLUS: "+"
MINUS: /-(?!>)/
TIMES: /\*|\/(?!\/)/
FUNCTION.2: /(min|max|floor|ceil|round|pow|mod|log|func|filter)\s*\(/
NUMBER: /([0-9]+(\.(?!\.)[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[A-Za-z_][A-Za-z_0-9]*/
QUOTED: /"[^"\n]*"/
%ignore /\s+/
"""
_MODEL = r"""
start: (kind | constant | formula | label | shared | module | copy | rewards | initial)*
kind: KIND
shared: "global" variable
variable: NAME ":" ("[" test _DOTS test "]" | TYPE) ["init" test] ";"
module: "module" NAME (variable | command)* "endmodule"
copy: "module" NAME "=" NAME "[" NAME "=" NAME ("," NAME "=" NAME)* "]" "endmodule"
command: BRACKET [NAME] "]" test "->" (certain | branch (PLUS branch)*) ";"
certain: update
branch: test ":" update
update: "true" | assignment ("&" assignment)*
assignment: PRIMED "=" test ")"
rewards: REWARDS [QUOTED] reward* "endrewards"
reward: [action] test ":" test ";"
action: BRACKET [NAME] "]"
initial: INIT test "endinit"

KIND: /(ctmc|stochastic|dtmc|probabilistic|mdp|nondeterministic|pta|ctmdp|ma|pomdp|popta|smg|csg|lts)\b/i
PRIMED.2: /\(\s*[A-Za-z_][A-Za-z_0-9]*\s*'/
BRACKET: "["
REWARDS: "rewards"
INIT: "init"
_DOTS.2: ".."
"""
_PROPERTIES = r"""
start: constant | label | formula | property ";"?
property: [TITLE] test
%extend atom: QUOTED -> quoted
            | PROBABILITY path [where] "]" -> probability
            | STEADY test [where] "]" -> steady
            | REWARD earning [where] "]" -> expectation
path: TEMPORAL [bound] test -> unary_path | test UNTIL [bound] test -> binary_path
    | "(" path ")" -> bracketed
earning: EARNING [bound] [test]
bound: (ORDER | EQUAL) terms | "[" terms "," terms "]"
where: ("{" test "}")+

TITLE.2: /"[^"\n]*"\s*:/
PROBABILITY.2: /(P\s*(min|max)?\s*(=\s*\?|[<>]=?\s*[\w.\/*+() -]+)|[EA])\s*\[/
STEADY.2: /S\s*(=\s*\?|[<>]=?\s*[\w.\/*+() -]+)\s*\[/
REWARD.2: /R\s*(\{[^{}]*\}\s*)?(min|max)?\s*(=\s*\?|[<>]=?\s*[\w.\/*+() -]+)\s*\[/
TEMPORAL.2: /[FGX]\b/
UNTIL.2: /[UW]\b/
EARNING.2: /[SFIC]\b/
"""
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*(?:.*?\*/|.*)', re.DOTALL)
_SIGNS = str.maketrans(
    {"→": "->", "⇒": "=>", "⇔": "<=>", "∧": "&", "∨": "|", "¬": "!"}
    | dict.fromkeys("“”„«»", '"')
    | dict.fromkeys("’‘′´", "'")
)

# (what comes before the place of an error, what comes from it on, the cause); the first that fits is given
_UNSUPPORTED = (
    ("", r"system\b", "system ... endsystem is not supported; modules synchronise on the actions that they share"),
    ("", r"(clock|invariant)\b", "clocks belong to a PTA, and derive reads CTMCs only"),
    ("", r"(observables?|player)\b", "this belongs to a POMDP or a game, and derive reads CTMCs only"),
    (r"\bmulti\s*", r"\(", "multi-objective properties are not supported"),
    (r"\bfilter\s*\(\s*", "", "filters are not supported; values are those of the initial state"),
    (r"\[[^\]]*\b[FGXU]\b[^\]]*", r"[UWR]\b", "nested path operators (LTL) are not supported"),
    (r"\[[^\]]*[\s(!&|][FGX]\s*", "", "nested path operators (LTL) are not supported"),
    (r"\bP\s*=\s*\?\s*\[[^\]]*", r"R\b", "the release operator R is not supported"),
)
_HINTS = (
    *_UNSUPPORTED,
    (r"\bP\s*=\s*\?\s*\[[^\]]*", r"\]", "P=? needs a path, as in [ F c ] or [ a U b ]"),
    (r"\bR\s*(\{.*\})?\s*=\s*\?\s*\[\s*", "", "R=? takes [ S ], [ F c ], [ I=t ], [ C<=t ] or [ C ]"),
    (r"\b[PSR](\{.*\})?\s*=\s*", r"\?", "a property has its formula in [ ]"),
    (r"\bR\s*", r"\{", 'write R{"name"}=? [ ... ]'),
    ("=", "=", "PRISM compares with '='"),
    ("&|\\|", "&|\\|", "PRISM has '&' and '|', written once"),
    ("", r"(and|or)\b", "PRISM has '&', '|' and '!'"),
    (r"\^[^,;]*|-\s*[\w.]+\s*", r"\^", "tools differ on what this power means; add ( )"),
    (r"[<>][^&|;]*", "[<>]", "PRISM has no chained comparisons; join two with '&'"),
    ("", "'", "an update is in brackets, as in rate : (x'=x+1)"),
    (r"->[^;]*:\s*", "", "an update has a prime, as in (x'=x+1)"),
    ("[0-9]", ",[0-9]", "write a decimal point"),
    (r"[\w)\]]\s*\n\s*", r"[\w\[]", "is a ';' missing before it?"),
    (
        r"\b[A-Za-z_]\w*",
        r"\(",
        "the functions are min, max, floor, ceil, round, pow, mod and log; write '*' to multiply",
    ),
    (r"[=:*+>(-]\s*[\w.]+ *|\) *", r"[\w(]", "write '*' to multiply"),
    ("", "#", "comments start with //"),
)


class Unsupported(InputError):
    """It is PRISM's language, but a part of it that derive does not read."""


def clean(text: str) -> str:
    """The text without comments and in plain characters, line for line."""

    def blank(match: re.Match[str]) -> str:
        if match[0].startswith("/*") and not match[0].endswith("*/"):
            return match[0]  # not closed: the parser stops at it
        return match[1] or " " + "\n" * match[0].count("\n")

    return "\n".join(map(pasted.plain, _COMMENT.sub(blank, text.translate(_SIGNS)).split("\n")))


@cache
def _parser(builder: type[Transformer[Token, Any]], properties: bool) -> Lark:
    grammar = _EXPRESSIONS + (_PROPERTIES if properties else _MODEL)
    return parser_of(grammar, builder())


def parse(text: str, source: str, builder: type[Transformer[Token, Any]], properties: bool, first_line: int = 1) -> Any:
    """What `builder` makes of a cleaned text. Messages give lines if there is a `source`."""
    with located(source):
        check_length(text)
    try:
        parser: Any = _parser(builder, properties).parse_interactive(text)
        line = ahead = 1  # a part is built once the token after it is seen
        try:
            for token in parser.iter_parse():
                line, ahead = ahead, token.line or ahead
            line = ahead
            return parser.feed_eof()
        except DeriveError as error:
            raise (error.at(f"{source}:{first_line + line - 1}") if source else error) from None
    except UnexpectedInput as error:
        raise _complaint(text, source, first_line, error) from None
    except RecursionError:
        raise InputError(f"{source or shown(text)}: an expression is nested more than {MAX_DEPTH} deep") from None


def _complaint(text: str, source: str, first_line: int, error: UnexpectedInput) -> InputError:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        closers = (("(", ")"), ("[", "]"), (r"\bmodule\b", "endmodule"), (r"\brewards\b", "endrewards"))
        missing = [b for a, b in closers if len(re.findall(a if a[1:] else "\\" + a, text)) > text.count(b)]
        place = f"{source}:{first_line + text.rstrip().count(chr(10))}: " if source else ""
        return InputError(place + "it ends too early" + "".join(f"; '{b}' is missing" for b in missing[:1]))
    position = error.pos_in_stream or 0
    before, rest = text[max(position - 200, 0) : position], text[position : position + 40]
    word = re.match(r"[A-Za-z_]\w*", rest)
    if word or not isinstance(error, UnexpectedCharacters):
        found = f"'{excerpt(word[0] if word else str(token), 20)}'"
    else:
        found = pasted.describe(text[position])
    hints = [hint for left, right, hint in _HINTS if re.match(right, rest) and re.search(f"(?:{left})\\Z", before)]
    cause = f"unexpected {found}" + (f"; {hints[0]}" if hints else "")
    line = text.count("\n", 0, position)
    place = f"{source}:{first_line + line}: '{shown(text.split(chr(10))[line].strip())}': " if source else ""
    is_unsupported = bool(hints) and any(hints[0] == hint for _, _, hint in _UNSUPPORTED)
    return (Unsupported if is_unsupported else InputError)(place + cause)
