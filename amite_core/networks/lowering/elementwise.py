"""Arithmetic on tensors, element by element and with broadcasting, as both front ends need it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...errors import InputError, UnsupportedError
from ...expansions import activations
from ...expansions.activation import Activation
from .. import graph
from ..graph import Node
from . import decomposed
from .constants import Constant
from .decomposed import Match
from .formulas import Formula
from .signal import Recognised, Signal

Value = Signal | Constant
ONE = Constant.of(1)
_PLACE = ContextVar("place", default="")


@dataclass(frozen=True)
class Comparison:
    """The mask above > below. Which side holds equality never matters, as only continuous uses are read."""

    above: Value
    below: Value

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.above.shape, self.below.shape)


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Name this place in the user's model in any error, and in the functions that are applied."""
    token = _PLACE.set(place)
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise
    finally:
        _PLACE.reset(token)


def fixed(value: Value) -> Constant:
    if not isinstance(value, Constant):
        raise UnsupportedError("an operand that must be a constant depends on the model's input")
    return value


def broadcast(signal: Signal, *others: Value) -> Signal:
    shape = np.broadcast_shapes(signal.shape, *(other.shape for other in others))
    return signal if shape == signal.shape else signal.moved(lambda index: np.broadcast_to(index, shape))


def apply(activation: Activation, a: Value) -> Value:
    if isinstance(a, Constant):
        return a.apply(activation)
    written = graph.apply(activation, a.node, _PLACE.get())
    for stem, formula in reversed(a.formulas.items()):  # The earliest keeps most for a later match.
        if match := decomposed.of_function(activation, formula):
            return _recognised(a.then(stem), match, written)
    formulas = {stem: formula.through(activation) for stem, formula in a.formulas.items()}
    return a.then(written, formulas)


def negative(a: Value) -> Value:
    return times(a, -1) if isinstance(a, Signal) else -a


def times(a: Value, number: Fraction | float) -> Value:
    if number == 1:
        return a
    if isinstance(a, Signal) and isinstance(number, Fraction):
        return _scaled(a, Constant.of(number), number)
    return multiply(a, Constant.of(number))


def plus(a: Value, number: float) -> Value:
    return add(a, Constant.of(number)) if number else a


def add(a: Value, b: Value) -> Value:
    if isinstance(a, Constant):
        return a + b if isinstance(b, Constant) else add(b, a)
    if isinstance(b, Signal):
        return _meeting(a, b, lambda p, q: graph.combination([(p, 1.0), (q, 1.0)]), Formula.plus)
    a, number = broadcast(a, b), b.uniform
    offset = a.per_element(b)
    node = graph.affine(a.node, 1.0, offset.floats, bias_error=0.0 if b.radius is None else offset.radii)
    if number is None:
        return a.then(node)
    return a.then(node, {stem: each.plus(Formula.power(0, number)) for stem, each in a.formulas.items()})


def subtract(a: Value, b: Value) -> Value:
    return add(a, negative(b))


def multiply(a: Value, b: Value) -> Value:
    if isinstance(a, Constant):
        return a * b if isinstance(b, Constant) else multiply(b, a)
    return _meeting(a, b, graph.product, Formula.times) if isinstance(b, Signal) else _scaled(a, b, b.uniform)


def divide(a: Value, b: Value) -> Value:
    if isinstance(b, Signal):
        return multiply(a, apply(activations.reciprocal, b))
    return a / b if isinstance(a, Constant) else _scaled(a, ONE / b, b.uniform and 1 / b.uniform)


def power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Signal) or (number := exponent.uniform) is None:
        if isinstance(exponent, Constant) and (exponent.floats % 1 == 0).any():
            # A negative base has whole powers, but no logarithm.
            raise UnsupportedError(
                "whole exponents that differ by element are not supported; split the tensor"
            )
        return apply(activations.exp, multiply(exponent, apply(activations.log, base)))
    base = multiply(base, Constant(np.ones(exponent.shape))) if exponent.shape else base
    if number == 2 and isinstance(base, Constant):
        return base * base
    return base if number == 1 else apply(activations.power(number), base)


def by_cases(condition: Comparison, chosen: Value, otherwise: Value) -> Value:
    """A choice that depends on the data, where it is shown to be continuous."""
    test = subtract(condition.above, condition.below)
    if (chosen, otherwise) == (condition.above, condition.below):
        return add(otherwise, apply(activations.relu, test))
    if (otherwise, chosen) == (condition.above, condition.below):
        return subtract(otherwise, apply(activations.relu, test))
    assert isinstance(test, Signal)
    test = broadcast(test, chosen, otherwise)
    for stem, formula in test.formulas.items():
        high, low = (_formula(each, stem, test) for each in (chosen, otherwise))
        if not (high and low):
            continue
        if match := decomposed.of_cases(formula, high, low):
            return _rewritten(test.then(stem), match)
        jump, rate = high.plus(low.scaled(-1)), formula.coefficient(1)
        if jump and rate and jump == formula.scaled(gain := jump.coefficient(1) / rate):
            return add(otherwise, times(apply(activations.relu, test), gain))
    raise UnsupportedError(
        "a choice that depends on the data may jump, and is supported only where it forms a minimum, "
        "a maximum, leaky ReLU, ELU or softplus"
    )


def _formula(value: Value, stem: Node, like: Signal) -> Formula | None:
    if isinstance(value, Constant):
        return None if value.uniform is None else Formula.power(0, value.uniform)
    return value.formulas.get(stem) if np.array_equal(value.index, like.index) else None


def _scaled(a: Signal, factor: Constant, number: Fraction | None) -> Signal:
    """``number`` is the exact value of every element of the factor, if that is known."""
    a = broadcast(a, factor)
    if number == 1:
        return a
    error = factor.relative_error
    node = graph.affine(a.node, a.per_element(factor).floats, weight_error=error)
    if number is not None:
        return a.then(node, {stem: each.scaled(number) for stem, each in a.formulas.items()})
    if factor.values.size > 1:
        return a.then(node)
    nearest = Fraction(factor.floats.item())
    return a.then(node, {stem: each.scaled(nearest).blurred(error) for stem, each in a.formulas.items()})


def _meeting(
    a: Signal,
    b: Signal,
    combine: Callable[[Node, Node], Node],
    combine_formulas: Callable[[Formula, Formula], Formula | None],
) -> Value:
    a = broadcast(a, b)
    b = broadcast(b, a).arranged_as(a)
    written, theirs = combine(a.node, b.node), b.formulas
    formulas = {
        stem: combine_formulas(each, theirs[stem]) for stem, each in a.formulas.items() if stem in theirs
    }
    for stem, formula in formulas.items():
        if formula and (match := decomposed.of_two_paths(formula)):
            return _recognised(a.then(stem), match, written)
    return a.then(written, formulas)


def _recognised(v: Signal, match: Match, written: Node) -> Signal:
    result = _rewritten(v, match)
    assert isinstance(result, Signal)
    both = Recognised(**vars(graph.combination([(result.node, 1.0), (written, 0.0)])))
    return result.then(both, result.formulas)


def _rewritten(v: Signal, match: Match) -> Value:
    result = v if match.activation is None else apply(match.activation, times(v, match.inner))
    if match.error:
        result = add(result, Constant(np.array(0.0), np.array(match.error)))
    return times(result, match.outer)
