"""One thing that must hold during a span of time, as a margin that must stay above zero."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ..arithmetic.backend import CPU
from ..bounding.walks.forward import Forward
from ..checks import Floats
from ..errors import InputError
from ..networks.graph import Graph, Input
from ..requirements.conditions import AllOf, Condition, Inequality, negated
from ..requirements.expressions import parse_condition
from ..requirements.lowering import lower
from ..requirements.terms import Term
from .document import formula, interval, mapping, sequence, under

_KINDS = ("inside", "outside", "always")
# A time within this share of a sampling instant means that instant.
_ROUNDING = Fraction(1, 10**12)

Box = dict[str, tuple[Fraction | None, Fraction | None]]


@dataclass(frozen=True, eq=False)
class Requirement:
    kind: str
    text: str
    # Empty for "always".
    box: Box
    condition: Condition
    variables: tuple[Term, ...]
    # In periods.
    start: Fraction
    end: Fraction

    @classmethod
    def read(
        cls, value: Any, names: dict[str, Term], period: Fraction, steps: int, discrete: bool
    ) -> "Requirement":
        given = mapping(value, (*_KINDS, "during"))
        if len(kinds := [kind for kind in _KINDS if kind in given]) != 1:
            raise InputError(
                "each item needs exactly one of inside, outside and always; start each with '- '"
            )
        kind, box = kinds[0], {}
        with under(kind):
            if kind == "always":
                text = formula(given[kind])
                condition = parse_condition(text, names)
            else:
                for name, ends in mapping(given[kind], names, "name").items():
                    with under(name):
                        box[name] = interval(ends)
                text, condition = _within(box, names)
        with under("during"):
            start, end = _span(given.get("during", [None, None]), period, steps)
            if discrete and int(end) < start:
                raise InputError("it holds no sampling instant, and a plant with 'next' has no other times")
        condition = negated(condition) if kind == "outside" else condition
        return cls(kind, f"{kind} {text}", box, condition, tuple(names.values()), start, end)

    @cached_property
    def forward(self) -> Forward:
        """From a whole vector to the margin of each inequality."""
        vector = Input(len(self.variables))
        return Forward(Graph(vector, lower(_margins(self.condition), {vector: self.variables})), CPU)

    def least(self, margins: Floats) -> Floats:
        """The whole condition's margin. It rises with each inequality's, so it takes bounds to bounds."""
        columns = iter(margins.T)

        def joined(condition: Condition) -> Floats:
            if isinstance(condition, Inequality):
                return next(columns)
            join = np.minimum if isinstance(condition, AllOf) else np.maximum
            return join.reduce([joined(part) for part in condition.parts])

        return joined(self.condition)


def _margins(condition: Condition) -> list[Term]:
    if isinstance(condition, Inequality):
        return [condition.margin]
    return [margin for part in condition.parts for margin in _margins(part)]


def _within(box: Box, names: dict[str, Term]) -> tuple[str, Condition]:
    sides, words = [], []
    for name, (low, high) in box.items():
        sides += [] if low is None else [Inequality(names[name] - low, strict=False)]
        sides += [] if high is None else [Inequality(high - names[name], strict=False)]
        ends = (
            "-inf" if low is None else f"{float(low):.15g}",
            "inf" if high is None else f"{float(high):.15g}",
        )
        words.append(f"{name} [{', '.join(ends)}]")
    if not sides:
        raise InputError("it limits nothing; give at least one 'name: [low, high]'")
    return ", ".join(words), AllOf(tuple(sides))


def _span(value: Any, period: Fraction, steps: int) -> tuple[Fraction, Fraction]:
    def in_periods(time: Fraction) -> Fraction:
        nearest = round(time / period)
        return Fraction(nearest) if abs(time / period - nearest) <= _ROUNDING * nearest else time / period

    low, high = interval(value)
    if len(sequence(value)) == 1:
        raise InputError(f"write [{value}, {value}] for that instant alone, or [0, {value}] for until then")
    start, end = in_periods(low or Fraction(0)), Fraction(steps) if high is None else in_periods(high)
    if not 0 <= start <= end <= steps:
        raise InputError(
            f"it must lie between 0 and period × steps, {float(period * steps):.15g}; change it or steps"
        )
    return start, end
