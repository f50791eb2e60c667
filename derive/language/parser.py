"""Text to tree. Nothing here runs the text; it only gives it a shape."""

import re
from functools import cache, lru_cache
from itertools import accumulate
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput, v_args

from derive import limits
from derive.errors import InputError, excerpt
from derive.language import numbers, pasted, tree
from derive.language.tree import BINDERS, COMPARISONS, FUNCTIONS, KEYWORDS, OPERATORS, Expr

MAX_DEPTH = 150

_GRAMMAR = r"""
?test: either | either "if" either "else" test -> choice
?either: both ("or" both)*
?both: negation ("and" negation)*
?negation: comparison | "not" negation -> denial
?comparison: terms (COMPARE terms)*
?terms: factors (SIGN factors)*
?factors: signed (TIMES signed)*
?signed: power | SIGN signed -> sign
?power: atom | atom _POWER signed -> raised
?atom: NUMBER -> number
     | NAME -> name
     | NAME "[" test "]" -> index
     | NAME "(" argument ("," argument)* ")" -> call
     | "(" test ")"
?argument: test | "[" argument ("," argument)* "]" -> listed

COMPARE: "<=" | ">=" | "==" | "!=" | "<" | ">"
SIGN: "+" | "-"
TIMES: "*" | "/"
_POWER.2: "^" | "**"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[A-Za-z_][A-Za-z_0-9]*/
%ignore /\s+/
"""
_COMPARISON_OF = {sign: op for op, sign in COMPARISONS.items()}

# (what comes before the place of an error, what comes from it on, the hint); the first that fits is given
_HINTS = (
    ("", "=<|=>", "write '<=' or '>='"),
    ("", "=", "write '==' to compare"),
    ("", "&", "write 'and'"),
    ("", r"\|", "write 'or', or abs(x)"),
    ("<", ">", "write '!='"),
    ("", "~=", "write '!='"),
    (r"[\w)]", "!", "write factorial(n)"),
    ("", "[!~]", "write 'not'"),
    ("", r"\?|if\b|then\b", "write 'a if condition else b'"),
    ("", "%", "write a percentage as a decimal, and a remainder as mod(a, b)"),
    ("", r"\\|[{}$]", "write names without LaTeX, as in lambda_1, and group with ( )"),
    ("", r"\[", "group with ( )"),
    (r"[(,] *\[[^][,]*\] *", r"[-+*/^]", "group with ( )"),
    ("", "[\"']", "names take no quotes"),
    ("", r"\)", "there is no '(' for it, or nothing before it"),
    ("/", "/", "write floor(a/b)"),
    ("[0-9]", ",[0-9]", "write a decimal point, and no separator of thousands"),
    (r"(?<![\w.])[0-9]{1,3} ", r"[0-9]{3}\b", "write a number without spaces, or '*' to multiply"),
    (r"[0-9]\.?", r"\.[0-9]", "one number goes here, with one decimal point at most"),
    ("", r"(AND|OR|NOT|And|Or|Not)\b", "write 'and', 'or' and 'not' in small letters"),
    (r"\b(sqrt|exp|log|abs|floor|ceil) *", r"\w", "put a function's argument in ( )"),
    ("", r"(?!(and|or|not|else)\b)[A-Za-z_0-9(]", "write '*' to multiply"),
    ("", "[À-ÿ]", "names have English or Greek letters; if this is not what you typed, save the file as UTF-8"),
)


def shallow(expr: Expr) -> Expr:
    """The expression, unless it is too deep for the code that walks it."""
    if expr.depth > MAX_DEPTH:
        raise InputError(f"an expression is nested more than {MAX_DEPTH} deep")
    return expr


@v_args(inline=True)
class _Build(Transformer[Token, Expr]):
    def choice(self, then: Expr, condition: Expr, otherwise: Expr) -> Expr:
        return shallow(tree.node("if", condition, then, otherwise))

    def either(self, *conditions: Expr) -> Expr:
        return Expr("or", conditions)

    def both(self, *conditions: Expr) -> Expr:
        return Expr("and", conditions)

    def denial(self, condition: Expr) -> Expr:
        return shallow(tree.node("not", condition))

    def comparison(self, *parts: Any) -> Expr:
        links = zip(parts[::2], parts[1::2], parts[2::2])
        return tree.conjunction(*(tree.node(_COMPARISON_OF[sign], a, b) for a, sign, b in links))

    def terms(self, first: Expr, *rest: Any) -> Expr:
        return Expr("add", (first, *(self.sign(sign, term) for sign, term in zip(rest[::2], rest[1::2]))))

    def factors(self, first: Expr, *rest: Any) -> Expr:
        def product(factors: list[Expr]) -> Expr:
            return Expr("mul", tuple(factors)) if len(factors) > 1 else factors[0]

        run = [first]
        for sign, factor in zip(rest[::2], rest[1::2]):
            if sign == "*":
                run.append(factor)
            else:
                run = [shallow(tree.node("div", product(run), factor))]
        return product(run)

    def sign(self, sign: Token, operand: Expr) -> Expr:
        return tree.neg(operand) if sign == "-" else operand

    def raised(self, base: Expr, exponent: Expr) -> Expr:
        return shallow(tree.node("pow", base, exponent))

    def number(self, token: Token) -> Expr:
        return tree.num(numbers.literal(token))

    def name(self, token: Token) -> Expr:
        return Expr(str(token)) if token in KEYWORDS else tree.name(str(token))

    def index(self, token: Token, position: Expr) -> Expr:
        return Expr("index", (position,), str(token))

    def listed(self, *entries: Expr) -> Expr:
        return shallow(Expr("list", entries))

    def call(self, token: Token, *args: Expr) -> Expr:
        return call(str(token), args)


def call(function: str, args: tuple[Expr, ...]) -> Expr:
    """The tree of `function(args)`, with the number of arguments checked."""
    is_ours = function in BINDERS or function in FUNCTIONS or function in OPERATORS
    if is_ours and any(arg.op == "list" for arg in args):
        raise InputError(f"{function} takes no list", "group with ( )")
    if function in BINDERS:
        if len(args) != 4 or args[1].op != "name":
            raise InputError(f"write {function}(term, index, first, last), as in {function}(k^2, k, 1, n)")
        return Expr(function, (args[0], args[2], args[3]), args[1].name)
    arity = FUNCTIONS.get(function) or OPERATORS.get(function)
    if arity is None:
        return Expr("call", args, function)
    fewest, most = arity
    if not fewest <= len(args) <= (most or len(args)):
        wanted = f"{fewest}" if fewest == most else f"{fewest} or {most or 'more'}"
        raise InputError(f"{function} takes {wanted} argument{'' if wanted == '1' else 's'}, not {len(args)}")
    return Expr(function, args)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="test", parser="lalr", lexer="basic", transformer=_Build())


def parse(text: str) -> Expr:
    """The tree of an expression, typed or pasted. A request reads its measure often, so the last ones are kept."""
    if len(text) <= _SHORT:
        return _remembered(text)
    check_length(pasted.plain(text))  # against the present limits
    return _last_long(text)


def _parse(text: str) -> Expr:
    clean = pasted.plain(text)
    try:
        expr: Any = _parser().parse(clean)
    except UnexpectedInput as error:
        raise _complaint(clean, error).at(f"cannot read '{shown(clean)}'") from None
    except RecursionError:
        raise InputError(f"an expression is nested more than {MAX_DEPTH} deep") from None
    return shallow(expr)


_SHORT = 200  # characters
_remembered = lru_cache(maxsize=256)(_parse)
_last_long = lru_cache(maxsize=2)(_parse)


def check_length(text: str) -> None:
    """Refuse at once what would take long to parse, only to be too large or too deep."""
    if len(text) > 10_000:
        limits.require("characters", len(text), f"'{shown(text, 40)}'")
        brackets = max(accumulate(1 if c == "(" else -1 for c in re.findall(r"[()]", text)), default=0)
        if brackets > 10 * MAX_DEPTH or re.search(f"(?<![-+!])[-+!]{{{MAX_DEPTH}}}", text):
            raise InputError(f"an expression is nested more than {MAX_DEPTH} deep")


def shown(text: str, width: int = 80) -> str:
    """A user's text on one line of a message, without control characters."""
    short = excerpt(text, width)
    return short if short.isprintable() else "".join(c if c.isprintable() else " " for c in short)


def _complaint(text: str, error: UnexpectedInput) -> InputError:
    position = error.pos_in_stream or 0
    if isinstance(error, UnexpectedCharacters):
        found = pasted.describe(text[position])
    else:
        token: Token = getattr(error, "token")  # noqa: B009
        if token.type == "$END":
            if text.count("(") > text.count(")"):
                return InputError("a '(' is not closed")
            if len(re.findall(r"\bif\b", text)) > len(re.findall(r"\belse\b", text)):
                return InputError("an 'if' has no 'else'")
            return InputError("it ends too early" if text.strip() else "it is empty")
        found = f"'{excerpt(token, 20)}'"
    before, rest = text[max(position - 40, 0) : position], text[position : position + 40]
    hints = (hint for left, right, hint in _HINTS if re.search(f"(?:{left})$", before) and re.match(right, rest))
    return InputError(f"unexpected {found} at column {position + 1}", next(hints, ""))
