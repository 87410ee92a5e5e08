"""Taylor models the plain way: one neuron at a time, as a dictionary of monomials.

It is the oracle for the batched models and the baseline for their speed. It controls no rounding, so it is exact
with Fractions and merely close with floats.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any


@dataclass
class DictionaryModel:
    order: int
    terms: dict[tuple[int, ...], Any]
    symbols: dict[Any, Any]
    remainder: Any

    @property
    def constant_key(self) -> tuple[int, ...]:
        return (0,) * len(next(iter(self.terms)))

    def constant(self, value: Any) -> "DictionaryModel":
        return DictionaryModel(self.order, {self.constant_key: value}, {}, 0)

    def slack(self) -> Any:
        return sum(map(abs, self.symbols.values())) + self.remainder

    def scaled(self, factor: Any) -> "DictionaryModel":
        terms, symbols = (
            {key: factor * value for key, value in part.items()} for part in (self.terms, self.symbols)
        )
        return DictionaryModel(self.order, terms, symbols, abs(factor) * self.remainder)

    def __add__(self, other: "DictionaryModel") -> "DictionaryModel":
        terms, symbols = dict(self.terms), dict(self.symbols)
        for total, part in ((terms, other.terms), (symbols, other.symbols)):
            for key, value in part.items():
                total[key] = total.get(key, 0) + value
        return DictionaryModel(self.order, terms, symbols, self.remainder + other.remainder)

    def __mul__(self, other: "DictionaryModel") -> "DictionaryModel":
        terms: dict[tuple[int, ...], Any] = defaultdict(int, {self.constant_key: 0})
        dropped = 0
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                if sum(left) + sum(right) <= self.order:
                    terms[tuple(i + j for i, j in zip(left, right, strict=True))] += a * b
                else:
                    dropped += abs(a * b)
        result = DictionaryModel(self.order, dict(terms), {}, dropped + self.slack() * other.slack())
        for first, second in ((self, other), (other, self)):
            linear = DictionaryModel(self.order, {}, first.symbols, first.remainder)
            result += linear.scaled(second.terms.get(self.constant_key, 0))
            result.remainder += first.slack() * sum(abs(a) for key, a in second.terms.items() if any(key))
        return result

    def compose(self, coefficients: list[Any], center: Any, scale: Any, error: Any) -> "DictionaryModel":
        """Σ coefficients[k]·((self − center)/scale)ᵏ ± error, re-expanded about the constant term."""
        level = self.terms[self.constant_key]
        offset, varying = (level - center) / scale, (self + self.constant(-level)).scaled(1 / scale)
        total, power = self.constant(0), self.constant(1)
        for k in range(len(coefficients)):
            power = power * varying if k else power
            shifted = sum(
                math.comb(j, k) * a * offset ** (j - k) for j, a in enumerate(coefficients) if j >= k
            )
            total += power.scaled(shifted)
        total.remainder += error
        return total

    def with_symbol(self, name: Any) -> "DictionaryModel":
        return DictionaryModel(self.order, self.terms, self.symbols | {name: self.remainder}, 0)


def propagate(net: Any, lower: Any, upper: Any, order: int, fits: list[Any]) -> list[DictionaryModel]:
    """``fits`` has, for each activated layer, each neuron's arguments to ``compose``."""
    zero = (0,) * net.inputs
    models = [
        DictionaryModel(
            order, {zero: (low + high) / 2, (*zero[:i], 1, *zero[i + 1 :]): (high - low) / 2}, {}, 0
        )
        for i, (low, high) in enumerate(zip(lower, upper, strict=True))
    ]
    remaining = iter(fits)
    for depth, layer in enumerate(net.layers):
        if 0 < depth < len(net.layers) - 1:
            models = [model.with_symbol((depth, index)) for index, model in enumerate(models)]
        models = [
            sum(
                (model.scaled(weight) for model, weight in zip(models, row, strict=True)),
                models[0].constant(bias),
            )
            for row, bias in zip(layer.weight.tolist(), layer.bias.tolist(), strict=True)
        ]
        if layer.activation is not None:
            models = [model.compose(*fit) for model, fit in zip(models, next(remaining), strict=True)]
    return models
