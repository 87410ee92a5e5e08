"""The rounding model of arithmetic/intervals.py, for single numbers in compiled code."""

import numba

from ....arithmetic import intervals

Pair = tuple[float, float]

# No fast-math: every operation rounds as IEEE 754 says. A division by zero gives an infinity or NaN.
compiled = numba.njit(error_model="numpy")
# For what a loop over neurons calls, so that the loop can be vectorised.
inlined = numba.njit(error_model="numpy", forceinline=True)

gamma, inflate, round_down, round_up = map(
    inlined, (intervals.gamma, intervals.inflate, intervals.round_down, intervals.round_up)
)


@inlined
def mid_rad(lower: float, upper: float) -> tuple[float, float]:
    middle = 0.5 * lower + 0.5 * upper
    return middle, round_up(max(upper - middle, middle - lower))


@inlined
def product(a: Pair, b: Pair) -> Pair:
    corners = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return round_down(min(corners[0], corners[1], corners[2], corners[3])), round_up(
        max(corners[0], corners[1], corners[2], corners[3])
    )
