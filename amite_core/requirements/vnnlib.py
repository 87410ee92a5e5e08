"""VNN-LIB 1.0 and 2.0. A file asserts the failure: the requirement holds if no input meets all its assertions."""

import math
import os
import re
from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from typing import Any

from ..archives import reading
from ..errors import InputError, TooLargeError, UnsupportedError
from .conditions import COMPARISONS, AllOf, AnyOf, Condition, compare, negated
from .expressions import MAX_NESTING, decimal, quoted
from .names import Names
from .terms import Term, constant, total
from .text_files import read_text

MAX_BYTES = 20_000_000

# A word, or a list of forms.
Form = str | list[Any]

_TOKEN = re.compile(r'[()\[\],\n]|;[^\n]*|"[^"\n]*"|[^\s()\[\],;]+')
_INDEX = "["
_CLOSERS = {"(": ")", "[": "]"}
_IGNORED = ("set-logic", "set-info", "set-option", "check-sat", "get-model", "get-value", "exit")
_REAL_TYPES = ("real", "float16", "bfloat16", "float32", "float64", "float", "double")


def read_vnnlib(path: str | os.PathLike[str], names: Names) -> Condition:
    with reading(path) as file:
        query = _Query(names)
        for line, statement in _statements(read_text(file, MAX_BYTES)):
            try:
                query.read(statement)
            except InputError as error:
                error.args = (f"line {line}: {error}",)
                raise
        return query.failure()


def _statements(text: str) -> Iterator[tuple[int, list[Form]]]:
    """Each with the line that it starts on. X[1, 2] becomes ["[", "X", "1", "2"]."""
    line = start = 1
    unclosed: list[tuple[str, list[Form]]] = []
    for token in _TOKEN.findall(text):
        if token == "\n":
            line += 1
        elif token[0] == ";":
            continue
        elif not unclosed and token != "(":
            raise InputError(f"line {line}: expected a VNN-LIB statement in parentheses, not {quoted(token)}")
        elif token == ",":
            if unclosed[-1][0] != "]":
                raise InputError(
                    f"line {line}: a comma belongs only in an index; write decimals with a point"
                )
        elif token in _CLOSERS:
            start = start if unclosed else line
            indexed = [_INDEX, *unclosed[-1][1][-1:]] if token == "[" else []
            if indexed:
                del unclosed[-1][1][-1:]
            unclosed.append((_CLOSERS[token], indexed))
            if len(unclosed) > MAX_NESTING:
                raise TooLargeError(
                    f"line {start}: it is nested more than {MAX_NESTING} deep, or lacks a ')'"
                )
        elif token in ")]":
            closer, form = unclosed.pop()
            if token != closer:
                raise InputError(f"line {line}: expected '{closer}', not '{token}'")
            if unclosed:
                unclosed[-1][1].append(form)
            else:
                yield start, form
        else:
            unclosed[-1][1].append(token)
    if unclosed:
        raise InputError(f"line {start}: this statement is never closed; is the file cut short?")


class _Query:
    def __init__(self, names: Names) -> None:
        self._variables = {"input": names.inputs, "output": names.outputs}
        self._declared = dict.fromkeys(self._variables, 0)
        # Each name's shape, and its elements in row-major order.
        self._tensors: dict[str, tuple[list[int], list[Term]]] = {}
        self._assertions: list[Condition] = []

    def read(self, statement: list[Form]) -> None:
        match statement:
            case ["assert", form]:
                self._assertions.append(self._condition(form))
            case ["declare-const", str(name), str(kind)] | ["declare-fun", str(name), [], str(kind)]:
                self._declare_scalar(name, kind)
            case ["declare-network", str(), *tensors]:
                self._declare_network(tensors)
            case ["vnnlib-version", str(version)]:
                if not re.fullmatch(r"<?[12]\.[0-9]+>?", version):
                    raise UnsupportedError(f"version {quoted(version)} is not read; use VNN-LIB 1.0 or 2.0")
            case [str(word), *_] if word in _IGNORED:
                pass
            case _:
                raise InputError(f"{_shown(statement)} is not a declaration or an assertion of one condition")

    def failure(self) -> Condition:
        if not self._assertions:
            raise InputError("it asserts nothing; is the file cut short?")
        for role, count in self._declared.items():
            if count != len(self._variables[role]):
                raise self._mismatch(role, f"{count:,}")
        return AllOf(tuple(self._assertions))

    def _declare_scalar(self, name: str, kind: str) -> None:
        if not (found := re.fullmatch(r"([XY])_(0|[1-9][0-9]{0,8})", name)):
            raise UnsupportedError(f"cannot place {quoted(name)}; name inputs X_0, X_1, … and outputs Y_0, …")
        self._declare("input" if found[1] == "X" else "output", name, kind, [], int(found[2]))

    def _declare_network(self, tensors: list[Form]) -> None:
        if self._tensors:
            raise UnsupportedError("a query about several networks is not handled; see amite compare")
        for tensor in tensors:
            match tensor:
                case [
                    "declare-input" | "declare-output" as word,
                    str(name),
                    ["[", str(kind), *sizes],
                    *label,
                ]:
                    role = word.removeprefix("declare-")
                    if label and sum(each[:1] == [word] for each in tensors) > 1:
                        raise UnsupportedError(
                            f"{role}s are not matched by their ONNX names; "
                            "leave the names out, and declare them in the model's order"
                        )
                    self._declare(role, name, kind, _whole_numbers(sizes), self._declared[role])
                case _:
                    raise UnsupportedError(
                        f"{_shown(tensor)} is not handled; declare only inputs and outputs"
                    )

    def _declare(self, role: str, name: str, kind: str, shape: list[int], first: int) -> None:
        if kind.lower() not in _REAL_TYPES:
            raise UnsupportedError(f"the type {quoted(kind)} is not handled; declare real numbers or floats")
        if name in self._tensors:
            raise InputError(f"{quoted(name)} is declared twice")
        if len(shape) > MAX_NESTING or (end := first + math.prod(shape)) > len(self._variables[role]):
            raise self._mismatch(role, "more")
        self._tensors[name] = shape, self._variables[role][first:end]
        self._declared[role] += end - first

    def _mismatch(self, role: str, declared: str) -> InputError:
        count = len(self._variables[role])
        return InputError(
            f"the network has {count:,} {role}{'s' * (count != 1)}, but the file declares {declared}; "
            "check that they belong together"
        )

    def _condition(self, form: Form) -> Condition:
        match form:
            case [str(sign), _, _, *more] if sign in (*COMPARISONS, "=") and not (more and sign == "!="):
                sides = pairwise(map(self._value, form[1:]))
                links = [compare(left, "==" if sign == "=" else sign, right) for left, right in sides]
                return AllOf(tuple(links)) if more else links[0]
            case ["and" | "or" as word, *parts] if parts:
                return (AllOf if word == "and" else AnyOf)(tuple(map(self._condition, parts)))
            case ["not", part]:
                return negated(self._condition(part))
            case ["=>", assumption, promise]:
                return AnyOf((negated(self._condition(assumption)), self._condition(promise)))
        raise InputError(f"{_shown(form)} is not a condition; use <=, >=, <, >, ==, !=, and, or, not")

    def _value(self, form: Form) -> Term | Fraction:
        match form:
            case str():
                return self._element(form, []) if form[0].isalpha() else decimal(form)
            case ["[", str(name), *index]:
                return self._element(name, _whole_numbers(index))
            case ["-", operand]:
                return -self._value(operand)
            case ["+" | "-" as sign, first, *rest]:
                weight = 1 if sign == "+" else -1
                return total([(self._value(first), 1), *((self._value(each), weight) for each in rest)])
            case ["*" | "/" as sign, first, *rest] if rest or sign == "*":
                operation = Term.__mul__ if sign == "*" else Term.__truediv__
                return reduce(operation, map(self._value, rest), constant(1) * self._value(first))
        raise InputError(f"{_shown(form)} is not a number; use +, -, * and /")

    def _element(self, name: str, index: list[int]) -> Term:
        if name not in self._tensors:
            raise InputError(f"{quoted(name)} is not declared")
        shape, elements = self._tensors[name]
        if len(index) != len(shape) or any(at >= size for at, size in zip(index, shape, strict=True)):
            raise InputError(f"{quoted(name)} has the shape {shape}, which has no element {index[:8]}")
        return elements[reduce(lambda place, axis: place * shape[axis] + index[axis], range(len(shape)), 0)]


def _whole_numbers(forms: list[Form]) -> list[int]:
    if not all(isinstance(each, str) and re.fullmatch("[0-9]{1,9}", each) for each in forms):
        raise InputError(f"a shape or an index must be whole numbers, not {_shown(forms)}")
    return [int(str(each)) for each in forms]


def _shown(form: Form) -> str:
    if isinstance(form, str):
        return quoted(form)
    words = [each if isinstance(each, str) else "(…)" for each in form[:8]]
    return quoted(f"({' '.join(words)})")
