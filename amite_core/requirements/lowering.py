"""Terms as nodes of a graph. The engine's cost is per node, so all operations of one depth and kind share one."""

import math
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from ..arithmetic.intervals import UNIT_ROUNDOFF
from ..errors import InputError
from ..expansions.activation import Activation
from ..networks import matrices
from ..networks.graph import Node, affine, apply, combination, product
from .terms import PI, Call, Term, Times, Variable, in_order, linear_form

Places = dict[Term, tuple[Node, int]]


def lower(terms: Sequence[Term], sources: Mapping[Node, Sequence[Term]]) -> Node:
    """A node with an element for each term. ``sources`` lists the variables that each given node's elements are."""
    places: Places = {
        each: (node, index) for node, listed in sources.items() for index, each in enumerate(listed)
    }
    anchor = next(iter(sources))
    places[PI] = affine(anchor, np.zeros((1, anchor.size)), math.pi, bias_error=math.ulp(math.pi) / 2), 0
    for activation, members in _steps(terms, places):
        arguments = [
            _linear(each, places, anchor) for each in zip(*(term.operands for term in members), strict=True)
        ]
        if activation is None:
            node: Node = product(*arguments)
        else:
            node = apply(activation, arguments[0], _label(members) if activation.shape.domain else "")
        places |= {term: (node, index) for index, term in enumerate(members)}
    return _linear(terms, places, anchor)


def _label(members: list[Term]) -> str:
    return " or ".join(map(str, members[:4])) + " or others" * (len(members) > 4)


def _steps(terms: Sequence[Term], given: Places) -> list[tuple[Activation | None, list[Term]]]:
    """The nonlinear terms in groups, each after those that it needs. None stands for products."""
    depths: dict[Term, int] = {}
    groups: dict[tuple[int, Activation | None], list[Term]] = defaultdict(list)
    for term in in_order(terms):
        if isinstance(term, Variable) and term not in given:
            raise InputError(f"{term} has no value here")
        depths[term] = max((depths[each] for each in term.operands), default=0)
        if isinstance(term, Call | Times):
            depths[term] += 1
            groups[depths[term], term.activation if isinstance(term, Call) else None].append(term)
    return [(key[1], groups[key]) for key in sorted(groups, key=lambda key: key[0])]


def _linear(terms: Sequence[Term], places: Places, anchor: Node) -> Node:
    """Of terms whose parts all have a place. A node needs a source, so constants hang on the ``anchor``."""
    entries: dict[Node, list[tuple[float, int, int]]] = defaultdict(list)
    bias, bias_error, rounded = np.zeros(len(terms)), np.zeros(len(terms)), False
    for row, term in enumerate(terms):
        parts, offset = linear_form(term)
        bias[row] = nearest = _nearest(offset)
        bias_error[row] = 0.0 if nearest == offset else math.ulp(nearest)
        for part, weight in parts:
            node, column = places[part]
            entries[node].append((nearest := _nearest(weight), row, column))
            rounded |= nearest != weight
    if len(entries) == 1 and not bias.any() and not rounded:
        ((node, listed),) = entries.items()
        if len(terms) == node.size and listed == [(1.0, index, index) for index in range(node.size)]:
            return node
    weights = []
    for node, listed in entries.items():
        values, rows, columns = zip(*listed, strict=True)
        weights.append((node, matrices.from_entries(values, rows, columns, (len(terms), node.size))))
    return combination(
        weights or [(anchor, np.zeros((len(terms), anchor.size)))],
        bias,
        weight_error=UNIT_ROUNDOFF * rounded,
        bias_error=bias_error if bias_error.any() else 0.0,
    )


def _nearest(value: Fraction) -> float:
    """Within one unit roundoff of it, which a subnormal number would not be."""
    if value and not sys.float_info.min <= abs(value) <= sys.float_info.max:
        raise InputError("a constant is outside the range of float64, 1e-307 to 1e308; change the units")
    return float(value)
