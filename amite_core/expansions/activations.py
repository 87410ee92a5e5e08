"""The built-in activations and elementary functions, each defined once, and their names."""

import copyreg
import math
import re
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

from .. import checks
from ..errors import InputError
from . import densities
from .activation import Activation, Shape, Transform

_RAMP = ((0.0, 0.0), (1.0, 0.0))


def _two_slopes(name: str, left: float) -> Activation:
    """v for v ≥ 0 and left·v below: a multiple of v plus a multiple of |v|."""
    kink = 1 - Fraction(left)
    return Activation(
        name,
        lambda v, m: v,
        Transform(cosine=lambda xi, m: -m.number(kink) / (m.pi * xi**2), slope=1 - kink / 2),
        negative=lambda v, m: left * v,
        _shape=Shape(
            asymptotes=((left, 0.0), (1.0, 0.0)),
            piecewise_linear=True,
            family=("two slopes", left),
            increasing=left >= 0,
            values=(0.0 if left <= 0 else -math.inf, math.inf),
        ),
    )


def _gelu(name: str, squared_scale: Fraction) -> Activation:
    """v·(1 + erf(k·v))/2, given k²."""

    def cosine(xi: Any, m: Any) -> Any:
        s = xi**2 / m.number(2 * squared_scale)
        return -(1 + s) * m.exp(-s / 2) / (m.pi * xi**2)

    return Activation(
        name,
        lambda v, m: v * (1 + m.erf(v * m.sqrt(m.number(squared_scale)))) / 2,
        Transform(cosine=cosine, slope=0.5),
        _shape=Shape(asymptotes=_RAMP, taylor_radius=math.inf, family=("gelu", math.sqrt(squared_scale))),
    )


tanh = Activation(
    "tanh",
    lambda v, m: m.tanh(v),
    Transform(sine=lambda xi, m: 1 / m.sinh(m.pi * xi / 2)),
    _shape=Shape(
        asymptotes=((0.0, -1.0), (0.0, 1.0)),
        increasing=True,
        odd=True,
        values=(-1.0, 1.0),
        taylor_radius=math.pi / 2,
        library_errors=(1.0, 0.0),
        as_tanh=(1.0, 0.0),
    ),
)
sigmoid = Activation(
    "sigmoid",
    lambda v, m: m.sigmoid(v),
    Transform(sine=lambda xi, m: 1 / m.sinh(m.pi * xi), constant=0.5),
    _shape=Shape(
        asymptotes=((0.0, 0.0), (0.0, 1.0)),
        increasing=True,
        values=(0.0, 1.0),
        taylor_radius=math.pi,
        library_errors=(1.0, 0.0),
        as_tanh=(0.5, 0.5),
    ),
)
softplus = Activation(
    "softplus",
    lambda v, m: m.softplus(v),
    Transform(cosine=lambda xi, m: -1 / (xi * m.sinh(m.pi * xi)), slope=0.5),
    _shape=Shape(asymptotes=_RAMP, increasing=True, values=(0.0, math.inf), taylor_radius=math.pi),
)
silu = Activation(
    "silu",
    lambda v, m: v * m.sigmoid(v),
    Transform(cosine=lambda xi, m: -m.pi * m.cosh(m.pi * xi) / m.sinh(m.pi * xi) ** 2, slope=0.5),
    _shape=Shape(asymptotes=_RAMP, taylor_radius=math.pi, library_errors=(0.0, 1.0)),
)
gelu = _gelu("gelu", Fraction(1, 2))
relu = _two_slopes("relu", 0.0)
absolute = _two_slopes("abs", -1.0)


@cache
def leaky_relu(slope: float) -> Activation:
    slope = checks.finite_number("the slope of leaky_relu", slope)
    return _two_slopes("leaky_relu" if slope == 0.01 else f"leaky_relu({slope!r})", slope)


@cache
def scaled_gelu(scale: Fraction) -> Activation:
    """v·(1 + erf(scale·v))/2. An exported GELU stores a rounded 1/√2, and proofs are about what is stored."""
    if not 0.5 <= scale <= 1:
        raise InputError(f"GELU's scale must be between 0.5 and 1 (it is 1/√2 rounded), not {float(scale)}")
    return _gelu(f"gelu({scale})", scale**2)


def _exponential_linear(name: str, alpha: float, scale: float = 1.0) -> Activation:
    slope, depth = Fraction(scale), Fraction(scale) * Fraction(alpha)
    return Activation(
        name,
        lambda v, m: scale * v,
        Transform(
            sine=lambda xi, m: m.number(depth) / (m.pi * xi * (1 + xi**2)),
            cosine=lambda xi, m: (m.number(depth - slope) - m.number(slope) / xi**2) / (m.pi * (1 + xi**2)),
            constant=-depth / 2,
            slope=slope / 2,
        ),
        negative=lambda v, m: scale * (alpha * (m.exp(v) - 1)),
        _shape=Shape(
            asymptotes=((0.0, -scale * alpha), (scale, 0.0)),
            increasing=True,
            values=(-alpha if scale == 1 else math.nextafter(-scale * alpha, -math.inf), math.inf),
            library_errors=(2 * scale * alpha, 0.0 if scale == 1 else scale),
        ),
    )


@cache
def elu(alpha: float) -> Activation:
    if not 0 < alpha <= 1e6:
        raise InputError(f"ELU's alpha must be above 0 and at most 1e6, not {alpha}")
    return _exponential_linear("elu" if alpha == 1 else f"elu({float(alpha)!r})", float(alpha))


def _tanh_gelu(name: str, scale: Callable[[Any], Any], cubic: Fraction) -> Activation:
    def formula(v: Any, m: Any) -> Any:
        return v * m.sigmoid(2 * scale(m) * (v + m.number(cubic) * v * v * v))

    transform = Transform(cosine=densities.cosine_from_curvature(formula), slope=0.5)
    return Activation(name, formula, transform, _shape=Shape(asymptotes=_RAMP))


@cache
def scaled_tanh_gelu(scale: Fraction, cubic: Fraction) -> Activation:
    """v·(1 + tanh(scale·(v + cubic·v³)))/2, with the constants as a model stores them."""
    if not (0.5 <= scale <= 1 and 0.01 <= cubic <= 0.1):
        raise InputError(f"GELU's tanh form has constants near 0.8 and 0.045, not {scale} and {cubic}")
    return _tanh_gelu(f"gelu_tanh({scale},{cubic})", lambda m: m.number(scale), cubic)


gelu_tanh = _tanh_gelu("gelu_tanh", lambda m: m.sqrt(2 / m.pi), Fraction("0.044715"))
selu = _exponential_linear("selu", 1.6732632423543772, 1.0507009873554805)
mish = Activation(
    "mish",
    lambda v, m: v * m.tanh(m.softplus(v)),
    Transform(densities.mish_sine, densities.mish_cosine, slope=0.5),
    _shape=Shape(asymptotes=_RAMP),
)
softsign = Activation(
    "softsign",
    lambda v, m: v / (1 + v),
    Transform(sine=densities.softsign_sine),
    negative=lambda v, m: v / (1 - v),
    _shape=Shape(increasing=True, odd=True, values=(-1.0, 1.0)),
)

# Functions that graphs are built from, but that nobody would call an activation.
erf = Activation(
    "erf",
    lambda v, m: m.erf(v),
    _shape=Shape(asymptotes=((0.0, -1.0), (0.0, 1.0)), increasing=True, odd=True, values=(-1.0, 1.0)),
)
exp: Activation = Activation(
    "exp",
    lambda v, m: m.exp(v),
    _shape=Shape(increasing=True, values=(0.0, math.inf), derivative=lambda: (1.0, exp)),
)
sin: Activation = Activation(
    "sin", lambda v, m: m.sin(v), _shape=Shape(odd=True, values=(-1.0, 1.0), derivative=lambda: (1.0, cos))
)
cos: Activation = Activation(
    "cos", lambda v, m: m.cos(v), _shape=Shape(values=(-1.0, 1.0), derivative=lambda: (-1.0, sin))
)
_POWER_NAMES = {Fraction(2): "square", Fraction(1, 2): "sqrt", Fraction(-1): "reciprocal"}


@cache
def power(exponent: Fraction | float) -> Activation:
    """v to a constant power. A power that is not whole is undefined below zero."""
    if not isinstance(exponent, Fraction):
        return power(Fraction(checks.finite_number("an exponent", exponent)))
    if abs(exponent) > 1000:
        raise InputError(f"an exponent must be within ±1000, not {float(exponent)}")
    whole = exponent.denominator == 1
    if whole:
        domain = "except at zero" if exponent < 0 else None
    else:
        domain = "above zero" if exponent < 0 else "from zero up"

    def formula(v: Any, m: Any) -> Any:
        if not whole:
            return m.sqrt(v) if exponent == 0.5 else v ** m.number(exponent)
        # Arb has no power of a ball around zero, but it has products.
        repeated = math.prod([v] * abs(int(exponent)), start=1 if exponent else 0 * v + 1)
        return 1 / repeated if exponent < 0 else repeated

    odd = whole and exponent % 2 == 1
    return Activation(
        _POWER_NAMES.get(exponent, f"power({exponent})"),
        formula,
        _shape=Shape(
            odd=odd,
            values=(-math.inf if odd else 0.0, math.inf),
            derivative=lambda: (float(exponent), power(exponent - 1 if exponent else exponent)),
            domain=domain,
            family=(f"power({exponent})", float(exponent)),
        ),
    )


log = Activation(
    "log",
    lambda v, m: m.log(v),
    _shape=Shape(increasing=True, derivative=lambda: (1.0, power(Fraction(-1))), domain="above zero"),
)
square, sqrt, reciprocal = (power(exponent) for exponent in _POWER_NAMES)

BUILT_IN = {
    each.name: each
    for each in (
        *(tanh, relu, sigmoid, softplus, gelu, silu, leaky_relu(0.01), absolute),
        *(elu(1.0), selu, mish, softsign, gelu_tanh),
    )
}
_ELEMENTARY = {each.name: each for each in (erf, exp, log, sin, cos, square, sqrt, reciprocal)}
_FAMILIES: dict[str, Callable[..., Activation]] = {
    "leaky_relu": lambda slope: leaky_relu(float(slope)),
    "elu": lambda alpha: elu(float(alpha)),
    "gelu": lambda scale: scaled_gelu(Fraction(scale)),
    "gelu_tanh": lambda scale, cubic: scaled_tanh_gelu(Fraction(scale), Fraction(cubic)),
    "power": lambda exponent: power(Fraction(exponent)),
}
_NUMBER = r"[-+./\d]+(?:e[-+]?\d{1,3})?"


def get_activation(activation: str | Activation) -> Activation:
    """Look up a name such as "tanh" or "leaky_relu(0.2)"."""
    if isinstance(activation, Activation):
        return activation
    name = str(activation).strip().lower()
    call = re.fullmatch(rf"(\w+)\(({_NUMBER}(?:,{_NUMBER})?)\)", name)
    if call and call[1] in _FAMILIES:
        try:
            return _FAMILIES[call[1]](*call[2].split(","))
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(f"cannot read the activation {name!r}: {error}") from None
    return _ELEMENTARY.get(name) or BUILT_IN[checks.choice("activation", name, BUILT_IN)]


def _reduced(activation: Activation) -> Any:
    """Formulas are lambdas, so built-in activations travel between processes by name."""
    return (get_activation, (activation.name,)) if activation.built_in else activation.__reduce_ex__(2)


copyreg.pickle(Activation, _reduced)
