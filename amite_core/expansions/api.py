"""Making an expansion: from its parameters, from a target error, or from a file."""

import json
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from pathlib import Path

import numpy as np

from .. import checks
from ..arithmetic import chebyshev
from ..errors import InputError, TooLargeError
from . import export
from .activations import Activation, get_activation
from .coefficients import amite_coefficients, automatic_digits, fewest_digits
from .expansion import Expansion

MAX_M = 250
MAX_SEARCHED_M = 100
MAX_DIGITS = 3000
V_RANGE = (1e-8, 1e8)
MAX_FILE_BYTES = 8_000_000


def expand(
    activation: str | Activation,
    M: int | None = None,
    V: float | None = None,
    *,
    center: float = 0.0,
    digits: int | None = None,
    max_error: float | None = None,
) -> Expansion:
    """The AMITE polynomial with terms m = 0 … M, valid on [center − V, center + V].

    Give ``max_error`` in place of M for the smallest M whose proved error meets it. ``digits`` is the precision
    of the coefficients, chosen automatically by default.
    """
    function = get_activation(activation)
    if (M is None) == (max_error is None):
        raise InputError("give either M, or max_error to have the smallest sufficient M found")
    if M is None:
        return _smallest(function, checks.positive_number("max_error", max_error), V, center, digits)
    return _expand(function, *_checked(M, V, center, digits))


def checked_terms(M: object) -> int:
    terms = checks.whole_number("M", M)
    if terms > MAX_M:
        raise TooLargeError(f"M = {terms} is past the limit; use M ≤ {MAX_M}")
    return terms


def _checked(M: object, V: object, center: object, digits: object) -> tuple[int, float, float, int]:
    terms, radius = checked_terms(M), checks.positive_number("V", V)
    if not V_RANGE[0] <= radius <= V_RANGE[1]:
        raise InputError(f"V must be between {V_RANGE[0]:g} and {V_RANGE[1]:g}, not {radius:g}")
    kept = automatic_digits(terms, radius) if digits is None else checks.whole_number("digits", digits, 1)
    if kept < fewest_digits(terms):
        raise InputError(
            f"{kept} digits are too few for M = {terms}, whose terms cancel; "
            f"give digits ≥ {fewest_digits(terms)}, or leave it out"
        )
    if kept > MAX_DIGITS:
        raise TooLargeError(f"{kept} digits are past the limit; use digits ≤ {MAX_DIGITS}")
    return terms, radius, checks.finite_number("center", center), kept


@lru_cache(maxsize=256)
def _expand(activation: Activation, M: int, V: float, center: float, digits: int) -> Expansion:
    expansion = Expansion(
        activation, M, V, center, digits, amite_coefficients(activation, M, V, center, digits)
    )
    if not activation.built_in:
        _check_transform(expansion)
    return expansion


def _check_transform(expansion: Expansion) -> None:
    """A user's transform belongs to the function only if H, which comes from it alone, is the measured error."""
    v = expansion.center + expansion.V * np.array([-0.71, -0.23, 0.13, 0.59])
    values = expansion.activation(v)
    mismatch = np.abs(values - expansion(v) - expansion.exact_error(v)).max()
    if not mismatch <= 1e-7 * (1 + np.abs(values).max()):
        raise InputError(
            f"the transform of {expansion.activation.name} misses its function by {mismatch:.2g}; "
            "check its sign, scale, constant and slope against the form in Transform's docstring"
        )


def _smallest(
    activation: Activation, target: float, V: float | None, center: float, digits: int | None
) -> Expansion:
    def meeting(M: int) -> Expansion | None:
        expansion = _expand(activation, *_checked(M, V, center, digits))
        v = center + expansion.V * np.linspace(-1, 1, 16 * M + 65)
        noise = chebyshev.evaluation_error(expansion.chebyshev) * (1 + abs(center) / expansion.V)
        if np.abs(activation(v) - expansion(v)).max() > target + 2 * noise:  # Spares a proof that must fail.
            return None
        return expansion if expansion.error_bound().magnitude <= target else None

    # The error need not fall at every step, so each smaller M is tried; the strides only make refusal quick.
    enough = next(filter(None, map(meeting, (6, 25, MAX_SEARCHED_M))), None)
    if enough is None:
        raise TooLargeError(
            f"even M = {MAX_SEARCHED_M} leaves an error above {target:g}; "
            f"allow more error, narrow V, or give M (up to {MAX_M}) yourself"
        )
    return next(filter(None, map(meeting, range(enough.M))), enough)


def load_expansion(path: str | Path, activation: Activation | None = None) -> Expansion:
    """Read what ``Expansion.to_json`` wrote. Pass ``activation`` if it was one of your own.

    The error bound is proved afresh for the coefficients in the file.
    """
    try:
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise TooLargeError(f"it is larger than any expansion ({MAX_FILE_BYTES:,} bytes)")
        stored = json.loads(Path(path).read_bytes())
        if stored["format"] != export.FORMAT_NAME:
            raise InputError(f"its format is {stored['format']!r}")
        if stored["version"] != export.FORMAT_VERSION:
            raise InputError(
                f"its version is {stored['version']!r}, and only the number 1 is known; upgrade amite-core"
            )
        M, V, center, digits = _checked(stored["M"], stored["V"], stored["center"], stored["digits"])
        coefficients = tuple(Decimal(text) for text in stored["precise_coefficients"])
        if not max(2, 2 * M + 1) <= len(coefficients) <= 2 * M + 2 or not all(
            map(Decimal.is_finite, coefficients)
        ):
            raise InputError(f"its coefficients are not the finite ones of an expansion with M = {M}")
        if activation is None and not stored["built_in"]:
            raise InputError(
                f"its activation, {stored['activation']!r}, is one of your own; pass it as activation="
            )
        return Expansion(
            get_activation(activation or stored["activation"]), M, V, center, digits, coefficients
        )
    except KeyError as error:
        raise InputError(f"cannot read {path} as an expansion: it has no {error} field") from None
    except InvalidOperation:
        raise InputError(f"cannot read {path} as an expansion: a coefficient is not a number") from None
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"cannot read {path} as an expansion: {error}") from None
