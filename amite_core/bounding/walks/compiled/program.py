"""A graph as the flat tables that compiled code can read, and the layout of its models."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....arithmetic.backend import CPU
from ....checks import Floats
from ....networks import matrices
from ....networks.graph import Affine, Apply, Change, Graph, Node, affine
from ...models.affine import AffineMap, Linear
from ...models.basis import Basis

# A model is one matrix with a column for each neuron. Its rows are these, the other monomials, and then the symbols,
# which are numbered as the walk makes them. A model has zero for any symbol past its last row.
#   LOWER, UPPER, MIDDLE   the neuron's range
#   LINEAR, REST           at or above the sum of |coefficients|: of the linear terms; of later ones and the REMAINDER
#   NAME                   the row of the symbol that the remainder becomes in an affine map, or zero
# One product maps UPPER and REMAINDER together, and another all from MIDDLE on.
LOWER, UPPER, REMAINDER, LINEAR, REST, NAME, MIDDLE, CONSTANT, FIRST_LINEAR = range(9)
AFFINE, KINK, KINK_CHANGE, TANH, TANH_CHANGE = range(5)

# Past these the time is all in matrix products, which arrays do as well. Sums also stay within what inflate covers.
_MOST_WEIGHTS = 1 << 19
_MOST_ROWS = 1 << 14
# Each thread holds the models of all the nodes at once.
_MOST_COEFFICIENTS = 1 << 23

# ``first`` and ``second`` are a function's sources, or the run of an affine step's terms. ``curve`` is a kink's two
# slopes, or the scale and shift of a tanh. ``column`` is where its biases start, or the ranges of its argument.
_STEP = np.dtype(
    [(name, np.int64) for name in ("kind", "width", "first", "second", "column")]
    + [("curve", np.float64, 2), ("rounding", np.float64), ("weight_error", np.float64)]
)
# A ``doubt`` bounds the error of a weight. At ``start`` lies the matrix, as (inputs, outputs), and then its sizes.
_TERM = np.dtype([(name, np.int64) for name in ("source", "start", "is_diagonal", "doubt")])


class Monomials(NamedTuple):
    """``pairs`` has the two variables of each quadratic monomial."""

    variables: int
    pairs: np.ndarray


class Program(NamedTuple):
    """The input is model 0, and step i makes model i + 1."""

    steps: np.ndarray
    terms: np.ndarray
    weights: Floats
    # Each affine step's bias, and below it that bias's error.
    biases: Floats
    monomials: Monomials


def can_compile(graph: Graph, basis: Basis) -> bool:
    maps = [node for node in graph.nodes if isinstance(node, Affine)]
    functions = [node for node in graph.nodes[1:] if not isinstance(node, Affine)]
    weights = [each for node in maps for each in (*node.weights, *(doubt for _, doubt in node.doubts))]
    rows = basis.size + sum(node.size for node in functions)
    return (
        basis.backend is CPU
        and basis.order <= 2
        and all(isinstance(node, Apply | Change) and _shape(node) for node in functions)
        and not graph.may_be_undefined
        and sum(math.prod(each.shape) for each in weights) <= _MOST_WEIGHTS
        and rows <= min(_MOST_ROWS, _MOST_COEFFICIENTS // sum(node.size for node in graph.nodes))
    )


class Translation:
    """A graph's ``program``, and the ``columns``, ``width`` in all, that keep the range of each function's argument."""

    def __init__(self, graph: Graph, basis: Basis) -> None:
        self.columns: dict[Node, slice] = {}
        self.width = 0
        self._places: dict[Node, int] = {graph.input: 0}
        self._steps: list[tuple[Any, ...]] = []
        self._terms: list[tuple[int, int, bool, bool]] = []
        self._weights: list[Floats] = []
        self._biases: list[Floats] = []
        for node in graph.nodes[1:]:
            if isinstance(node, Apply | Change):
                self._function(node)
            else:
                assert isinstance(node, Affine)
                self._affine(node)
        if not isinstance(graph.output, Affine):  # Errors are traced to their causes as symbols.
            self._affine(affine(graph.output, 1))
        pairs = [np.repeat(np.arange(basis.variables), each) for each in basis.exponents[basis.degrees == 2]]
        self.program = Program(
            np.array(self._steps, _STEP).view(np.recarray),
            np.array(self._terms, _TERM).view(np.recarray),
            np.concatenate(self._weights),
            np.hstack(self._biases),
            Monomials(basis.variables, np.array(pairs, np.int64).reshape(len(pairs), 2)),
        )

    def _affine(self, node: Affine) -> None:
        step, first = AffineMap(node, CPU), len(self._terms)
        for at in step.carried:
            self._term(node.sources[at], step.terms[at], doubt=False)
        for at, doubt in step.doubts:
            self._term(node.sources[at], doubt, doubt=True)
        column = sum(each.shape[1] for each in self._biases)
        self._biases.append(np.array([step.bias, step.bias_error]))
        self._add(node, AFFINE, first, len(self._terms), column, (0, 0), step.rounding, node.weight_error)

    def _term(self, source: Node, term: Linear, doubt: bool) -> None:
        self._terms.append((self._places[source], sum(map(len, self._weights)), term.diagonal, doubt))
        weights = (term.matrix if term.diagonal else matrices.dense(term.matrix).T).ravel()
        self._weights += [weights, np.abs(weights)]

    def _function(self, node: Apply | Change) -> None:
        kinked, first = node.activation.shape.piecewise_linear, node.sources[0]
        if isinstance(node, Apply):
            kind, second, column = KINK if kinked else TANH, first, self.width
            self.columns[node], self.width = slice(column, column + node.size), column + node.size
        else:
            kind, second, column = KINK_CHANGE if kinked else TANH_CHANGE, node.sources[1], 0
        self._add(node, kind, self._places[first], self._places[second], column, _shape(node), 0, 0)

    def _add(self, node: Node, kind: int, *fields: Any) -> None:
        self._steps.append((kind, node.size, *fields))
        self._places[node] = len(self._steps)


def _shape(node: Apply | Change) -> tuple[float, float] | None:
    shape = node.activation.shape
    return shape.slopes if shape.piecewise_linear else shape.as_tanh
