"""The geometry of the measured inputs: which are neighbours, which repeat, and which smooth functions they resolve."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.spatial import KDTree

from ..arithmetic import monomials
from ..checks import Floats
from ..networks.evaluation import in_floats
from ..networks.graph import Affine, Graph, concatenate, select
from ..networks.network import Network

Indices = NDArray[np.intp]

_MAX_FEATURES = 64
_MAX_NEURONS = 128
_TREE_DIMENSIONS = 8
_PCA_ROWS = 2048


def neighbour_order(x: Floats) -> tuple[Indices, Indices]:
    """An order of the rows that keeps neighbours together, and the number of repeats of each input in that order."""
    order = np.lexsort(x.T)
    rows = x[order]
    first = np.concatenate([[True], (rows[1:] != rows[:-1]).any(axis=1)])
    points = _standardised(rows[first])
    if points.shape[1] > _TREE_DIMENSIONS:
        points = _principal(points, _TREE_DIMENSIONS)
    leaves = KDTree(points, leafsize=1).indices if points.shape[1] else np.arange(len(points))
    stimulus = np.cumsum(first) - 1
    return order[np.argsort(np.argsort(leaves)[stimulus], kind="stable")], np.bincount(stimulus)[leaves]


def cells(rows: int) -> Iterator[Indices]:
    """The edges of 1, 2, 4, … cells of nearly equal size, down to single rows: the levels of the k-d tree."""
    edges = np.array([0, rows])
    while len(edges) <= rows:
        yield edges
        halves = np.insert(edges, np.arange(1, len(edges)), (edges[:-1] + edges[1:]) // 2)
        edges = halves[np.diff(halves, prepend=-1) > 0]
    yield edges


def cell_means(values: Floats, edges: Indices) -> Floats:
    return (np.add.reduceat(values, edges[:-1]).T / np.diff(edges)).T


def bases(net: Network, x: Floats) -> list[tuple[float, Floats]]:
    """Orthonormal bases (rows, functions) in which to look for a deviation, each with its share of the false alarms.

    They depend on the design and the inputs alone, never on the responses. The shares favour low degrees, which
    is where a change of weights shows most.
    """
    most = min(_MAX_FEATURES, len(x) // 4)
    ones = np.ones((len(x), 1))
    points = _principal(_standardised(x), most - 1)
    found = [(0.35, ones), (0.4, np.hstack([ones, points]))]
    if dimensions := points.shape[1]:
        degrees = [degree for degree in range(2, 13) if monomials.count(dimensions, degree) <= most]
        for share, degree in zip((0.08, 0.04, 0.03), degrees[:2] + degrees[2:][-1:], strict=False):
            found.append((share, _polynomials(points, degree)))
    # A wrong gain or activation is a function of the design's output, and a faulty neuron one of its neurons.
    response = _principal(_standardised(in_floats(net._graph, x)), (most - 1) // 3)
    found.append((0.05, np.hstack([ones, response, response**2, response**3])))
    found.append((0.05, np.hstack([ones, _principal(_standardised(_last_neurons(net, x)), most // 2)])))
    return [(share, orthonormal(features)) for share, features in found]


def single_functions(net: Network, x: Floats) -> Floats:
    """Of unit length and mean zero: the outputs, inputs and last neurons. One fault often adds just one of them."""
    values = _standardised(np.hstack([in_floats(net._graph, x), x[:, :_MAX_NEURONS], _last_neurons(net, x)]))
    values -= values.mean(axis=0)
    return values / np.linalg.norm(values, axis=0)


def _standardised(values: Floats) -> Floats:
    """The columns that vary and are finite, scaled onto [−1, 1]."""
    values = values[:, np.isfinite(values).all(axis=0)]
    low, high = values.min(axis=0) / 2, values.max(axis=0) / 2
    varies = high > low
    return (values[:, varies] - (high + low)[varies]) / (high - low)[varies]


def _principal(values: Floats, most: int) -> Floats:
    """The leading principal components, each scaled onto [−1, 1]."""
    if values.shape[1] <= most:
        return values
    sample = values[:: -(-len(values) // _PCA_ROWS)]
    _, sizes, axes = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)
    return _standardised(values @ axes[sizes > 1e-9 * sizes[0]][:most].T)


def _polynomials(points: Floats, degree: int) -> Floats:
    values = np.polynomial.legendre.legvander(points, degree)
    features = np.ones((len(points), monomials.count(points.shape[1], degree)))
    for variable, orders in enumerate(monomials.exponents(points.shape[1], degree).T):
        features *= values[:, variable, orders]
    return features


def _last_neurons(net: Network, x: Floats) -> Floats:
    """Some of the values that the output's last step is a linear function of."""
    graph = net._graph
    feeding = set(graph.output.sources)
    for node in reversed(graph.nodes):
        if node in feeding and isinstance(node, Affine):
            feeding.update(node.sources)
    last = [node for node in graph.nodes if node in feeding and not isinstance(node, Affine)]
    neurons = concatenate(last or [graph.input])
    some = select(neurons, np.arange(0, neurons.size, -(-neurons.size // _MAX_NEURONS)))
    return in_floats(Graph(graph.input, some), x)


def eigen(symmetric: Floats) -> tuple[Floats, Floats]:
    """Repeated passes give clusters of nearly equal eigenvalues, on which numpy's driver may not converge."""
    return linalg.eigh(symmetric, driver="ev")


def orthonormal(features: Floats) -> Floats:
    squares, axes = eigen(features.T @ features)
    kept = squares > 1e-10 * squares[-1]
    return features @ (axes[:, kept] / np.sqrt(squares[kept]))
