"""Typed formulas and conditions, read into terms. The text is never evaluated.

Python's own parser would round the decimals, give ``^`` the wrong precedence and refuse a state named lambda.
"""

import difflib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from functools import partial

from ..errors import InputError, TooLargeError
from ..expansions.activations import BUILT_IN, cos, erf, exp, log, relu, sin
from .conditions import COMPARISONS, AllOf, AnyOf, Condition, compare, negated
from .terms import PI, Term, call, constant, total, value_of

MAX_CHARACTERS = 100_000
MAX_NESTING = 50
MAX_DIGITS = 1000

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_NAME = r"[^\W\d]\w*(?:\[[0-9]+\])?"
_TOKEN = re.compile(rf"{NUMBER}|{_NAME}|\*\*|[<>=!]=|&&|\|\||\S")
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "=": "==", "−": "-", "×": "*", "·": "*", "π": "pi"}
_SPELLINGS |= {"&&": "and", "&": "and", "AND": "and", "||": "or", "|": "or", "OR": "or", "NOT": "not"}
_KEYWORDS = ("and", "or", "not", "implies")
_END = ""


def _greatest(*values: Term) -> Term:
    if len(values) == 1:
        return values[0]
    first, second = _greatest(*values[: len(values) // 2]), _greatest(*values[len(values) // 2 :])
    return second + call(relu, first - second)


def _raised(base: Term, exponent: Term) -> Term:
    value = value_of(exponent)
    return call(exp, exponent * call(log, base)) if value is None else base**value


# Each with its number of arguments; None for any number.
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Term]]] = {
    **{each.name: (1, partial(call, each)) for each in (sin, cos, exp, log, erf)},
    **{name: (1, partial(call, BUILT_IN[name])) for name in ("tanh", "sigmoid", "softplus", "relu", "abs")},
    "sqrt": (1, lambda v: v ** Fraction(1, 2)),
    "tan": (1, lambda v: call(sin, v) / call(cos, v)),
    "sinh": (1, lambda v: (call(exp, v) - call(exp, -v)) / 2),
    "cosh": (1, lambda v: (call(exp, v) + call(exp, -v)) / 2),
    "pow": (2, _raised),
    "max": (None, _greatest),
    "min": (None, lambda *values: -_greatest(*(-each for each in values))),
    "clip": (3, lambda v, low, high: high - call(relu, high - _greatest(v, low))),
}


def decimal(text: str) -> Fraction:
    """Exactly the number that is written."""
    if not _SIGNED_NUMBER.fullmatch(text):
        raise InputError(f"{quoted(text)} is not a decimal number")
    exponent = text.lower().partition("e")[2]
    if len(text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        raise TooLargeError(f"{quoted(text)} is past the limit of {MAX_DIGITS:,} digits, or of that exponent")
    return Fraction(Decimal(text))


def parse_term(text: str, names: Mapping[str, Term]) -> Term:
    """``names`` says what each name stands for: a variable, or any other term."""
    with _parsing(text, names) as parser:
        return _term(parser.whole())


def parse_condition(text: str, names: Mapping[str, Term]) -> Condition:
    with _parsing(text, names) as parser:
        return _condition(parser.whole())


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:59] + "…")


@contextmanager
def _parsing(text: str, names: Mapping[str, Term]) -> Iterator["_Parser"]:
    try:
        if len(text) > MAX_CHARACTERS:
            raise TooLargeError(f"it has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
        yield _Parser(text, names)
    except InputError as error:
        error.args = (f"in {quoted(text)}: {error}",)
        raise


class _Parser:
    """Recursive descent, with a method for each precedence from the loosest to the tightest."""

    def __init__(self, text: str, names: Mapping[str, Term]) -> None:
        tokens = (each if each in names else _SPELLINGS.get(each, each) for each in _TOKEN.findall(text))
        self._unread, self._names, self._depth = [*tokens, _END][::-1], names, 0

    def whole(self) -> Term | Condition:
        value = self._implication()
        self._expect(_END)
        return value

    def _implication(self) -> Term | Condition:
        value = self._joined("or", AnyOf, lambda: self._joined("and", AllOf, self._negation))
        if self._take("implies"):
            return AnyOf((negated(_condition(value)), _condition(self._nested(self._implication))))
        return value

    def _joined(
        self, word: str, join: type[AllOf | AnyOf], operand: Callable[[], Term | Condition]
    ) -> Term | Condition:
        values = [operand()]
        while self._take(word):
            values.append(operand())
        return join(tuple(map(_condition, values))) if values[1:] else values[0]

    def _negation(self) -> Term | Condition:
        return negated(_condition(self._nested(self._negation))) if self._take("not") else self._comparison()

    def _comparison(self) -> Term | Condition:
        value, links = self._sum(), []
        while sign := self._take(*COMPARISONS):
            left, value = value, self._sum()
            links.append(compare(_term(left), sign, _term(value)))
        return AllOf(tuple(links)) if links[1:] else links[0] if links else value

    def _sum(self) -> Term | Condition:
        first, rest = self._product(), []
        while sign := self._take("+", "-"):
            rest.append((_term(self._product()), 1 if sign == "+" else -1))
        return total([(_term(first), 1), *rest]) if rest else first

    def _product(self) -> Term | Condition:
        value = self._factor()
        while sign := self._take("*", "/"):
            factor = _term(self._factor())
            value = _term(value) * factor if sign == "*" else _term(value) / factor
        return value

    def _factor(self) -> Term | Condition:
        if sign := self._take("+", "-"):
            return _term(self._nested(self._factor)) * (1 if sign == "+" else -1)
        base = self._atom()
        return _raised(_term(base), _term(self._nested(self._factor))) if self._take("**") else base

    def _atom(self) -> Term | Condition:
        if self._take("("):
            value = self._nested(self._implication)
            self._expect(")")
            return value
        token = self._unread.pop()
        if _SIGNED_NUMBER.fullmatch(token):
            return constant(decimal(token))
        if not re.fullmatch(_NAME, token) or token in _KEYWORDS:
            raise InputError(f"a number, a name or '(' must come before {_described(token)}")
        if self._take("("):
            return self._call(token)
        if token not in self._names and token != "pi":
            raise _unknown("name", token, list(self._names))
        return self._names.get(token, PI)

    def _call(self, name: str) -> Term:
        if name not in FUNCTIONS:
            raise _unknown("function", name, list(FUNCTIONS))
        (count, function), arguments = FUNCTIONS[name], [_term(self._nested(self._sum))]
        while self._take(","):
            arguments.append(_term(self._nested(self._sum)))
        self._expect(")")
        if count not in (None, len(arguments)):
            raise InputError(f"{name} takes {count} argument{'s' * (count != 1)}, not {len(arguments)}")
        return function(*arguments)

    def _nested(self, rule: Callable[[], Term | Condition]) -> Term | Condition:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise TooLargeError(f"it is nested more than {MAX_NESTING} deep; write it flatter")
        value = rule()
        self._depth -= 1
        return value

    def _take(self, *tokens: str) -> str | None:
        return self._unread.pop() if self._unread[-1] in tokens else None

    def _expect(self, token: str) -> None:
        if (found := self._unread.pop()) != token:
            hint = "; write products with *" if re.match(r"[\w(]", found) else ""
            raise InputError(f"expected an operator or {_described(token)}, not {_described(found)}{hint}")


def _term(value: Term | Condition) -> Term:
    if not isinstance(value, Term):
        raise InputError("a comparison stands where a number is needed")
    return value


def _condition(value: Term | Condition) -> Condition:
    if isinstance(value, Term):
        raise InputError(f"{value} is no condition; compare it with something, as in {value} >= 0")
    return value


def _described(token: str) -> str:
    return "the end" if token == _END else quoted(token)


def _unknown(kind: str, name: str, known: list[str]) -> InputError:
    close = difflib.get_close_matches(name[:100], known, n=1, cutoff=0.7)
    hint = f" (did you mean {close[0]}?)" if close else ""
    listed = known if len(known) <= 24 else [*known[:3], "…", known[-1]]
    return InputError(f"unknown {kind} {quoted(name)}{hint}; use {', '.join(listed) or 'numbers alone'}")
