"""Making an expansion: from its parameters, from a target error, or from a file."""

import json
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from pathlib import Path

import numpy as np

from .. import checks
from ..arithmetic import chebyshev
from ..errors import InputError, TooLargeError
from . import export
from .activation import Activation
from .activations import get_activation
from .coefficients import automatic_digits
from .expansion import Expansion
from .kernels import KERNELS

MAX_M = 250
# The values of M at which a search for max_error first looks.
_STRIDES = {"taylor": (6, 25, 100), "chebyshev": (6, 25, 60, 125, MAX_M)}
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
    kernel: str = "taylor",
) -> Expansion:
    """The AMITE polynomial with terms m = 0 … M, valid on [center − V, center + V].

    Give ``max_error`` in place of M for the smallest M whose proved error meets it. ``digits`` is the precision
    of the coefficients, chosen automatically by default. ``kernel`` is "taylor", the paper's, or "chebyshev",
    which gives the truncated Chebyshev series and a far smaller error.
    """
    function, kernel = get_activation(activation).frozen(), checks.choice("kernel", kernel, KERNELS)
    if (M is None) == (max_error is None):
        raise InputError("give either M, or max_error to have the smallest sufficient M found")
    if M is None:
        return _smallest(function, checks.positive_number("max_error", max_error), V, center, digits, kernel)
    return _expand(function, *_checked(M, V, center, digits, kernel), kernel)


def checked_terms(M: object) -> int:
    terms = checks.whole_number("M", M)
    if terms > MAX_M:
        raise TooLargeError(f"M = {terms} is past the limit; use M ≤ {MAX_M}")
    return terms


def _checked(
    M: object, V: object, center: object, digits: object, kernel: str
) -> tuple[int, float, float, int]:
    terms, radius = checked_terms(M), checks.positive_number("V", V)
    if not V_RANGE[0] <= radius <= V_RANGE[1]:
        raise InputError(f"V must be between {V_RANGE[0]:g} and {V_RANGE[1]:g}, not {radius:g}")
    kept = automatic_digits(terms, radius) if digits is None else checks.whole_number("digits", digits, 1)
    if kept < (fewest := KERNELS[kernel].fewest_digits(terms)):
        raise InputError(
            f"{kept} digits are too few for M = {terms}, whose terms cancel; "
            f"give digits ≥ {fewest}, or leave it out"
        )
    if kept > MAX_DIGITS:
        raise TooLargeError(f"{kept} digits are past the limit; use digits ≤ {MAX_DIGITS}")
    return terms, radius, checks.finite_number("center", center), kept


def _expand(activation: Activation, M: int, V: float, center: float, digits: int, kernel: str) -> Expansion:
    """Of a frozen activation. Nothing is remembered of one whose transform could still change."""
    transform = None if activation.built_in else activation.transform
    make = _remembered if transform is None or transform.is_frozen else _made
    if transform is not None and (transform.sine or transform.cosine) and kernel == "chebyshev":
        # This polynomial is made without the transform, so one small trial serves for every domain.
        make(activation, 3, 3.0, 0.0, 30, kernel, check=True)
    return make(activation, M, V, center, digits, kernel, check=transform is not None and kernel == "taylor")


def _made(
    activation: Activation, M: int, V: float, center: float, digits: int, kernel: str, *, check: bool
) -> Expansion:
    coefficients = KERNELS[kernel].coefficients(activation, M, V, center, digits)
    expansion = Expansion(activation, M, V, center, digits, coefficients, kernel)
    if check:
        _check_transform(expansion)
    return expansion


_remembered = lru_cache(maxsize=256)(_made)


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
    activation: Activation, target: float, V: float | None, center: float, digits: int | None, kernel: str
) -> Expansion:
    def expansions(sizes: Iterable[int]) -> Iterable[Expansion]:
        return (_expand(activation, *_checked(M, V, center, digits, kernel), kernel) for M in sizes)

    # The error need not fall at every step, so each smaller M is tried; the strides only make refusal quick.
    tried = 0
    for longest in expansions(_STRIDES[kernel]):
        if _sure_to_miss(longest, longest.M, target):
            continue
        sizes = range(tried, longest.M + 1)
        # A shorter Chebyshev series is the start of a longer one, so most need not be made.
        hopeful = (M for M in sizes if kernel != "chebyshev" or not _sure_to_miss(longest, M, target))
        for expansion in expansions(hopeful):
            if (
                not _sure_to_miss(expansion, expansion.M, target)
                and expansion.error_bound().magnitude <= target
            ):
                return expansion
        tried = sizes.stop
    other = (
        f"give M (up to {MAX_M}) yourself, or use the kernel 'chebyshev'"
        if kernel == "taylor"
        else "split it"
    )
    raise TooLargeError(
        f"even M = {longest.M} leaves an error above {target:g}; allow more error, narrow the domain, or {other}"
    )


def _sure_to_miss(e: Expansion, M: int, target: float) -> bool:
    """Whether the Chebyshev terms of ``e`` up to this M leave too large an error. It spares a proof that must fail."""
    kept, dropped = np.split(e.chebyshev, [2 * M + 2])
    t = np.append(np.cos(np.linspace(0, np.pi, 32 * M + 65)), np.clip(-e.center / e.V, -1, 1))
    noise = chebyshev.evaluation_error(kept) * (1 + abs(e.center) / e.V)
    sampled = np.abs(e.activation(e.center + e.V * t) - chebyshev.evaluate(kept, t)).max() - 2 * noise
    # No Chebyshev coefficient of a function is above 4/π times its largest value.
    return bool(max(sampled, np.pi / 4 * np.abs(dropped).max(initial=0)) > target)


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
        if stored["version"] not in export.FORMAT_VERSIONS:
            raise InputError(
                f"its version is {stored['version']!r}, and only the numbers 1 and 2 are known; upgrade amite-core"
            )
        kernel = checks.choice("kernel", "taylor" if stored["version"] == 1 else stored["kernel"], KERNELS)
        M, V, center, digits = _checked(stored["M"], stored["V"], stored["center"], stored["digits"], kernel)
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
            get_activation(activation or stored["activation"]), M, V, center, digits, coefficients, kernel
        )
    except KeyError as error:
        raise InputError(f"cannot read {path} as an expansion: it has no {error} field") from None
    except InvalidOperation:
        raise InputError(f"cannot read {path} as an expansion: a coefficient is not a number") from None
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"cannot read {path} as an expansion: {error}") from None
