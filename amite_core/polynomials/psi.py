"""The polynomial Ψ of a network with one hidden layer (section III-F of the paper)."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..arithmetic import monomials
from ..arithmetic.backend import Array, Backend, get_backend
from ..arithmetic.chebyshev import evaluate
from ..arithmetic.multinomial_tables import check_size, multinomials
from ..checks import Floats
from ..errors import InputError, TooLargeError, UnsupportedError
from ..expansions.activation import Activation
from ..networks.layers import is_chain
from ..networks.loading import as_network
from ..networks.network import Network

if TYPE_CHECKING:
    from ..expansions.expansion import Expansion

MAX_PRODUCTS = 20_000_000_000
_BLOCK = 1 << 20


class Shallow(NamedTuple):
    """outer · φ(weight · x + bias) + offset, for a stack of networks along the first axis."""

    weight: Array  # (networks, hidden, inputs)
    bias: Array  # (networks, hidden)
    outer: Array  # (networks, outputs, hidden)
    offset: Array  # (networks, outputs)


@dataclass(frozen=True, eq=False, repr=False)
class NetworkPolynomial:
    """Ψ(x) = Σₖ coefficients[k] · x^exponents[k], shaped (terms, outputs) and (terms, inputs).

    Calling it sums Ψ neuron by neuron in a Chebyshev basis, which is accurate at any degree. Summing the
    monomials is not: ``monomial_error`` says how much that loses.
    """

    exponents: NDArray[np.int16]
    coefficients: Floats
    expansion: "Expansion"
    _net: Shallow
    _backend: Backend
    notes: tuple[str, ...] = ()

    def __call__(self, x: ArrayLike) -> Floats:
        """(samples, inputs) → (samples, outputs). Warns where a neuron's input leaves [−V, V]."""
        points, backend, V = self._points(x), self._backend, float(self.expansion.V)
        weight, bias, outer, offset = (backend.array(part[0]) for part in self._net)
        result, reach = np.empty((len(points), self.coefficients.shape[1])), 0.0
        rows = max(1, _BLOCK // 16 // bias.shape[0])
        for start in range(0, len(points), rows):
            v = backend.array(points[start : start + rows]) @ weight.T + bias
            reach = max(reach, float(backend.xp.max(backend.xp.abs(v))))
            values = evaluate(self.expansion.chebyshev.tolist(), v / V)
            result[start : start + rows] = backend.host(values @ outer.T + offset)
        if reach > V:
            warnings.warn(
                f"a neuron's input reaches {reach:.4g}, past V = {V:g}, where the polynomial does not follow "
                "the network; raise V",
                RuntimeWarning,
                stacklevel=2,
            )
        return result

    def monomial_error(self, x: ArrayLike) -> Floats:
        """An estimate of what summing the monomials in float64 loses at each x: (samples, outputs)."""
        sizes = np.abs(self.coefficients)
        rows = [np.prod(point**self.exponents, axis=1) @ sizes for point in np.abs(self._points(x))]
        return np.finfo(np.float64).eps * int(self.exponents.max() + 1) * np.array(rows)

    def _points(self, x: ArrayLike) -> Floats:
        return checks.samples("x", checks.finite_array("x", x), self.exponents.shape[1])

    def __repr__(self) -> str:
        terms, inputs = self.exponents.shape
        outline = (
            f"NetworkPolynomial({inputs} → {self.coefficients.shape[1]}, "
            f"degree {self.exponents[-1].sum()}, {terms:,} terms)"
        )
        return "\n".join([outline, *self.notes])


def expand_network(net: Any, M: int, V: float, *, device: str | Backend = "cpu") -> NetworkPolynomial:
    """Replace the activation of a one-hidden-layer network by its expansion, and collect the powers of x.

    While every neuron's input is in [−V, V], each output of Ψ differs from the network's by at most the
    expansion's error times the sum of the magnitudes of that output's weights.
    """
    from ..expansions.api import expand

    backend = get_backend(device)
    network = as_network(net)._without_rounding()
    activation, shallow = as_shallow(network)
    M, V = checks.whole_number("M", M), checks.positive_number("V", V)
    _check_work(shallow, 2 * M)  # Before the expansion, which is slow at a large M.
    expansion = expand(activation, M, V)
    degree = len(expansion.chebyshev) - 1
    _check_work(shallow, degree)
    with np.errstate(over="ignore", invalid="ignore"):
        coefficients = collect_powers(shallow, expansion.chebyshev, V, backend)[0].T
    if not np.isfinite(coefficients).all():
        raise InputError(
            f"the coefficients overflow float64 at M={M}, V={V:g}; lower M, raise V or rescale the inputs"
        )
    coefficients.flags.writeable = False
    exponents = monomials.exponents(shallow.weight.shape[-1], degree)
    return NetworkPolynomial(exponents, coefficients, expansion, shallow, backend, network._notes)


def as_shallow(net: Network) -> tuple[Activation, Shallow]:
    """Fold the linear layers on each side of the network's one activation, as a stack of one network."""
    if not is_chain(net._graph):
        raise UnsupportedError(
            f"the network polynomial needs a chain of layers, but the paths of {net} split and meet; "
            "replace_activations, bound_range and the default method of check_equivalence take any graph"
        )
    found = [(index, layer.activation) for index, layer in enumerate(net.layers) if layer.activation]
    if len(found) != 1:
        raise UnsupportedError(
            f"the network polynomial needs exactly one layer with an activation, and {net} has {len(found)}; "
            "for deep networks use replace_activations, bound_range, or the default method of check_equivalence"
        )
    index, activation = found[0]
    folded = []
    for layers in (net.layers[: index + 1], net.layers[index + 1 :]):
        width = net.layers[index].outputs
        matrix, bias = (layers[0].matrix, layers[0].bias) if layers else (np.eye(width), np.zeros(width))
        for layer in layers[1:]:
            matrix = layer.weight[:, None] * matrix if layer.elementwise else layer.weight @ matrix
            bias = layer.affine(bias)
        folded += [matrix[None], bias[None]]
    return activation, Shallow(*folded)


def collect_powers(nets: Shallow, chebyshev: Floats, V: float, backend: Backend) -> Floats:
    """Ψ's coefficients (networks, outputs, terms) for φ = p, a Chebyshev series in v/V.

    Ψ_κ = multinomial(κ) · Σₙ outerₙ · weightₙ^κ · p⁽ᵏ⁾(biasₙ)/k!, with k = |κ|. The derivative gathers all of the
    paper's terms in the bias, so the tables need one variable fewer than the paper's.
    """
    xp, degree = backend.xp, len(chebyshev) - 1
    networks, hidden, inputs = nets.weight.shape
    table = backend.array(multinomials(inputs, degree).copy())
    total = backend.zeros(networks, nets.outer.shape[1], table.shape[0])
    step = max(1, _BLOCK // (networks * max(degree + 1, monomials.count(inputs - 1, degree))))
    for start in range(0, hidden, step):
        neurons = slice(start, start + step)
        weight = backend.array(nets.weight[:, neurons] / V)
        outer = backend.array(nets.outer[:, :, neurons])
        taylor = _taylor_coefficients(
            chebyshev, backend.array(nets.bias[:, neurons] / V), degree + 1, backend
        )
        powers = xp.ones_like(weight[..., :1])
        blocks = []
        for k in range(degree + 1):
            if k:  # In the order of monomials.exponents.
                tails = (monomials.count(inputs - i - 1, k - 1) for i in range(inputs))
                parts = [powers[..., -tail:] * weight[..., i : i + 1] for i, tail in enumerate(tails)]
                powers = xp.concat(parts, axis=-1)
            blocks.append((outer * taylor[:, None, :, k]) @ powers)
        total += xp.concat(blocks, axis=-1)
    coefficients = np.array(backend.host(total * table))
    coefficients[..., 0] += nets.offset
    return coefficients


def _taylor_coefficients(chebyshev: Floats, at: Array, terms: int, backend: Backend) -> Array:
    """The first terms of p(at + s) in powers of s, along a new last axis: Clenshaw's recurrence on series."""
    current = previous = backend.zeros(*at.shape, terms)
    for index in range(len(chebyshev) - 1, -1, -1):
        following = at[..., None] * current
        following[..., 1:] += current[..., :-1]
        following = (2.0 if index else 1.0) * following - previous
        following[..., 0] += float(chebyshev[index])
        current, previous = following, current
    return current


def _check_work(net: Shallow, degree: int) -> None:
    (_, hidden, inputs), outputs = net.weight.shape, net.offset.shape[1]
    check_size(inputs, degree, outputs)
    products = hidden * (monomials.count(inputs, degree) * outputs + degree**2)
    if products > MAX_PRODUCTS:
        raise TooLargeError(
            f"expanding {hidden:,} neurons to degree {degree} takes {products:.1e} products, "
            f"and the limit is {MAX_PRODUCTS:.0e}; lower M"
        )
