"""The graph of a floating-point device: the design's, with a bounded error for each rounding."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import arb

from ...arithmetic.intervals import inflate
from ...checks import Floats
from ...errors import InputError, UnsupportedError
from ...expansions import activations
from ...expansions.activation import Activation
from .. import matrices
from ..graph import Affine, Apply, Graph, Input, Node, Product, apply, combination
from .float_types import FLOAT32, FloatType
from .quantiser import Quantiser
from .rounding import Correction, guard, perturbed
from .sums import SIGNS, only_copies, product_counts, row_sums, with_entries

# Holding the inputs below this rules out overflow in most float32 networks, with no guard after each layer.
LARGEST_INPUT = 2.0**64
# A constant that the reader had to compute, such as BatchNorm's γ/√(σ² + ε), the device computes too.
_ROUNDINGS_OF_A_CONSTANT = 8
# GELU, SiLU and their kin are a few operations around a library function, each as large as the argument.
_ERRORS_OF_A_FORMULA = 2
# Up to here, the finer bound on a sum is not worth its node.
_FEW_ADDITIONS = 3


class _Value(NamedTuple):
    node: Node
    reach: float  # At or above its size on any input that has not overflowed.


@dataclass(frozen=True)
class FloatErrors:
    """In a ``mixed`` model, any operator may keep its constants in a wider format."""

    format: FloatType
    accumulator: FloatType
    library_error: float
    mixed: bool = False

    def put_in(self, design: Graph) -> tuple[Graph, dict[Node, Quantiser]]:
        """The graph, and those of its nodes that are multiples of a quantiser's step."""
        multiples: dict[Node, Quantiser] = {}
        start, kind = Input(design.input.size), self.format
        limit = min(kind.largest, LARGEST_INPUT)
        fits = guard(start, -limit, limit, kind.name, "the input")
        given = _Value(perturbed(start, [fits], relative=kind.error(), absolute=kind.tiny), limit)
        computing = (
            node for node in design.nodes if isinstance(node, Affine) and not only_copies(node, SIGNS)
        )
        layers = {node: f"layer {number}" for number, node in enumerate(computing)}

        def rule(node: Node, *sources: _Value) -> _Value:
            copied = replace(node, sources=tuple(source.node for source in sources))  # type: ignore[arg-type]
            if isinstance(node, Apply) and isinstance(grid := node.activation, Quantiser):
                rounded, result = grid.put_in(sources[0].node, isinstance(node.sources[0], Affine))
                multiples[rounded] = grid
                return _Value(result, 2 * max(map(abs, grid.shape.values)))
            if isinstance(copied, Apply):
                return self._function(copied, sources[0])
            if isinstance(copied, Product):
                return self._product(copied, *sources)
            assert isinstance(copied, Affine)
            if node in layers:
                return self._sums(copied, sources, layers[node])
            return _Value(copied, max(source.reach for source in sources))

        return Graph(start, design.walk(given, rule).node), multiples

    def accumulator_of(self, node: Affine) -> FloatType:
        return self.accumulator if product_counts(node.weights).max() > 1 else self.format

    def _sums(self, node: Affine, sources: Sequence[_Value], where: str) -> _Value:
        kind, wide, stored = self.format, self.accumulator_of(node), self._stored(node, where)
        count = int(product_counts(stored.weights).max())
        additions = max(count - 1, 0) + bool(stored.bias.any())
        # In any order, a term goes through its product and at most all the additions.
        growth, of_result = wide.error(additions + 1), 0.0
        flushed = 2 * (count + 1) * wide.tiny + kind.tiny * (1 + row_sums(stored.weights))
        flushed = flushed * (1 + stored.weight_error) * (1 + growth)
        worst = _with_errors(stored, growth, flushed)
        total, reach = worst, _reach(worst, sources)
        if additions > _FEW_ADDITIONS and growth < 0.5:
            # No partial sum is past that of all the terms of one sign, which is (Σ|terms| + |Σ terms|)/2.
            of_result = float(inflate(wide.error(additions) * (1 + wide.error()) / 2))
            # The quotient allows for the second error's being a share of a result that has the first in it.
            spare = 1 / (1 - of_result)
            total = _with_errors(stored, (wide.error() + of_result) * spare, flushed * spare)
        may_overflow = reach > wide.largest
        guards = [guard(_sizes(worst), -wide.largest, wide.largest, wide.name, where)] if may_overflow else []
        value = _Value(perturbed(total, guards, relative=of_result), min(reach, wide.largest))
        if wide == kind:
            return value
        # The sum may be narrowed both before and after its bias is added.
        bias = inflate(np.abs(stored.bias) + stored.bias_error)
        absolute = inflate(kind.error(2) * bias + 3 * kind.tiny)
        return self._result(value, where, kind.error(2), absolute, headroom=float(bias.max()))

    def _stored(self, node: Affine, where: str) -> Affine:
        """With the constants that the device holds, and what is not known of them."""
        kind = self.format
        constants = np.concatenate([node.bias, *(matrices.entries(each).ravel() for each in node.weights)])
        if not np.isfinite(rounded := kind(constants)).all():
            raise InputError(
                f"{where} has a constant of size {np.abs(constants).max():.6g}, past the largest {kind}, "
                f"{kind.largest:.6g}; rescale the network or use a wider format"
            )
        # Converting by way of float32, as torch does, now and then gives the other neighbour.
        unsure = (rounded != (constants if self.mixed else kind(FLOAT32(constants)))).any()
        if node.exact and not unsure:
            node = replace(
                node, weights=tuple(with_entries(each, kind) for each in node.weights), bias=kind(node.bias)
            )
        else:
            error = kind.error(1 if node.exact else _ROUNDINGS_OF_A_CONSTANT)
            bias_error = inflate(node.bias_error * (1 + error) + error * np.abs(node.bias))
            node = replace(node, weight_error=_compounded(node.weight_error, error), bias_error=bias_error)

        def subnormal(entries: Floats) -> Floats:
            return np.where(np.abs(entries) < kind.tiny, np.abs(entries), 0.0)

        flushable = [(at, with_entries(weight, subnormal)) for at, weight in enumerate(node.weights)]
        doubts = [
            (at, 2 * doubt) for at, doubt in (*node.doubts, *flushable) if matrices.entries(doubt).any()
        ]
        return replace(node, doubts=tuple(doubts))

    def _function(self, node: Apply, source: _Value) -> _Value:
        function, kind, library = node.activation, self.format, self.library_error
        value, where = _Value(node, _reach_of(function, source.reach)), node.label or function.name
        family, parameter = function.shape.family or ("", 0.0)
        if function in (activations.relu, activations.absolute):
            return value
        if function.shape.piecewise_linear:
            lost = 2 * abs(parameter) if abs(parameter) < kind.tiny else 0.0
            return self._result(value, where, kind.error(2), kind.tiny, [(source, lost)])
        if function in (activations.tanh, activations.sigmoid, activations.erf):
            return self._result(value, where, kind.error(), library + kind.tiny)
        if function is activations.exp or family.startswith("power"):
            if kind(np.array(parameter)) != parameter:
                raise UnsupportedError(
                    f"{where}: the exponent {parameter} is no {kind}; round it in the model"
                )
            roundings = kind.error(1 + math.ceil(abs(parameter)))
            return self._result(value, where, _compounded(library, roundings), kind.tiny)
        error = _ERRORS_OF_A_FORMULA * _compounded(library, kind.error())
        if function is activations.log:
            return self._result(value, where, error, error)
        return self._result(value, where, error, error, [(source, error)])

    def _product(self, node: Product, left: _Value, right: _Value) -> _Value:
        tiny, value = self.format.tiny, _Value(node, float(inflate(left.reach * right.reach)))
        return self._result(value, "a product", self.format.error(), tiny, [(left, tiny), (right, tiny)])

    def _result(
        self,
        exact: _Value,
        where: str,
        relative: float,
        absolute: Floats | float,
        shares: Sequence[tuple[_Value, float]] = (),
        headroom: float = 0.0,
    ) -> _Value:
        """Within relative·|exact| + absolute + Σ share·|other| of the exact value, unless that overflows."""
        kind, absolute = self.format, inflate(absolute)
        corrections = [Correction(other.node, 0.0, share) for other, share in shares if share]
        node = perturbed(exact.node, corrections, relative=relative, absolute=absolute)
        errors = float(np.max(absolute)) + sum(other.reach * share for other, share in shares)
        reach, limit = float(inflate(exact.reach * (1 + relative) + errors)), kind.largest - 2 * headroom
        if not reach <= limit:
            node, reach = perturbed(node, [guard(node, -limit, limit, kind.name, where)]), kind.largest
        return _Value(node, reach)


def _compounded(first: float, second: float) -> float:
    return float(inflate(first + second + first * second))


def _with_errors(node: Affine, relative: float, absolute: Floats) -> Affine:
    """With a further error: ``absolute``, and that share of the sizes of its terms."""
    return replace(
        node,
        weight_error=_compounded(node.weight_error, relative),
        bias_error=inflate(node.bias_error * (1 + relative) + relative * np.abs(node.bias) + absolute),
        doubts=tuple((at, doubt * inflate(1 + relative)) for at, doubt in node.doubts),
    )


def _reach(node: Affine, sources: Sequence[_Value]) -> float:
    """At or above every partial sum."""
    total = np.abs(node.bias) + node.bias_error
    for at, weight in (*enumerate(node.weights), *node.doubts):
        total = total + row_sums([weight]) * (1 + node.weight_error) * sources[at].reach
    return float(np.nan_to_num(inflate(total), nan=np.inf, posinf=np.inf).max())


def _sizes(node: Affine) -> Node:
    """The same bound, as a function of the input."""
    sizes = [apply(activations.absolute, source) for source in node.sources]
    growth = float(inflate(1 + node.weight_error))
    terms = [(sizes[at], abs(weight) * growth) for at, weight in (*enumerate(node.weights), *node.doubts)]
    return combination(terms, inflate(np.abs(node.bias) + node.bias_error))


def _reach_of(function: Activation, reach: float) -> float:
    """Infinite where it is not known."""
    found = float(inflate(float(abs(function.ball(arb(0, reach))).upper())))
    return float(np.fmin(found, max(map(abs, function.shape.values))))
