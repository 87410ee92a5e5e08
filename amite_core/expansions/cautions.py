"""Whether an expansion's powers survive being copied into other arithmetic."""

from flint import arb

from ..arithmetic.formulas import precision
from .approximation import Approximation

# CKKS at a scale of 2⁴⁰ leaves about this much noise on each value; so does 32-bit fixed point.
_NOISE = 2.0**-30
_FLOAT64 = 2.0**-53
# Damage below this share of the polynomial's size is the arithmetic's own, whatever the form.
_HARMLESS = 1e-6


def caution(e: Approximation, *, scaled: bool = False) -> str | None:
    """One line, if noise in the powers of v − center (or of t, if ``scaled``) could exceed the proved error."""
    allowed = max(e.error_bound().magnitude, _HARMLESS * max(1.0, abs(e.chebyshev).max()))
    plain_damage, scaled_damage = (_damage(e, each) for each in (False, True))
    damage = scaled_damage if scaled else plain_damage
    underflow = None if scaled else e.underflow()
    if damage <= allowed and underflow is None:
        return None
    cause = underflow or (
        "these coefficients are badly scaled: in fixed point or under encryption, noise of 1e-9 "
        f"can move the polynomial by {damage.str(2, radius=False)}"
    )
    if scaled_damage <= allowed:
        return f"{cause}; use powers of (v - center)/V (--basis scaled, or scaled_coefficients)"
    return f"{cause}; use the Chebyshev basis (--basis chebyshev, or chebyshev)"


def _damage(e: Approximation, scaled: bool) -> arb:
    """Noise in a coefficient is multiplied by its power, and noise in a power by its coefficient."""
    with precision(64):
        total = arb(0)
        for k, coefficient in enumerate(e.precise_coefficients):
            if coefficient:
                term, power = abs(arb(str(coefficient))) * arb(e.V) ** k, arb(1 if scaled else e.V) ** k
                total += _NOISE * (power + term / power) + _FLOAT64 * term
        return total.mid()
