"""The Taylor series at zero, which is AMITE with no cutoff (section III-B)."""

import numpy as np
from flint import arb
from numpy.typing import ArrayLike

from .. import checks
from ..arithmetic import chebyshev
from ..arithmetic.formulas import precision, series
from ..checks import Floats
from ..errors import UnsupportedError
from . import activations
from .activation import Activation
from .coefficients import transform_of
from .error_formulas import kernel_integral
from .transform import parts


def _series(activation: Activation, degree: int) -> list[arb]:
    if activation.negative is not None:
        raise UnsupportedError(
            f"{activation.name} has no Taylor series at zero; use the method 'amite' or 'auto'"
        )
    return series(activation.function, arb(0), degree + 1)


def taylor_coefficients(activation: Activation, degree: int) -> Floats:
    """In ascending powers of v."""
    with precision(128 + 4 * degree):
        return np.array([float(term) for term in _series(activation, degree)])


def taylor_chebyshev(activation: Activation, degree: int, V: float) -> Floats:
    """The same polynomial in the Chebyshev polynomials of v/V."""
    with precision(128 + 4 * degree):
        return chebyshev.from_powers(_series(activation, degree), V)


def tanh_taylor_error(M: int, v: ArrayLike) -> Floats:
    """The exact remainder of tanh's series after v²ᴹ⁺¹, from its integral formula. It holds past π/2 too."""
    points = checks.finite_array("v", v)
    (part,) = parts(transform_of(activations.tanh), checks.whole_number("M", M), 1.0)
    with precision(128):
        # Past here ξᴸ·csch(πξ/2) has fallen below 10⁻¹⁸ of its peak.
        return kernel_integral(part, arb(40 + 2 * part.first_omitted), points.ravel()).reshape(points.shape)
