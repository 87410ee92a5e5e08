"""A user's formulas may close over values that change between calls."""

import numpy as np
import pytest

import amite_core as amite

pytestmark = pytest.mark.parametrize("kernel", ["taylor", "chebyshev"])


def steep_atan(gain, sine=None):
    """atan(gain[0]·v), where the caller keeps the array."""
    transform = amite.Transform(sine=sine or (lambda xi, m: m.exp(-xi / gain[0]) / xi))
    return amite.Activation("steep", lambda v, m: m.atan(gain[0] * v), transform)


def test_a_changed_formula_is_expanded_afresh_and_an_unchanged_one_is_not(kernel):
    gain = np.array([1.0])
    activation = steep_atan(gain)
    first = amite.expand(activation, 8, 0.5, kernel=kernel)
    assert amite.expand(activation, 8, 0.5, kernel=kernel) is first
    gain[0] = 2
    assert amite.expand(activation, 8, 0.5, kernel=kernel)(0.3) == pytest.approx(np.arctan(0.6), abs=1e-3)


def test_errors_asked_for_later_are_about_the_formula_that_was_expanded(kernel, tmp_path):
    gain = np.array([1.0])
    activation = steep_atan(gain)
    amite.expand(activation, 5, 0.75, kernel=kernel).to_json(tmp_path / "e.json")
    made = (
        amite.expand(activation, 6, 0.75, kernel=kernel),
        amite.load_expansion(tmp_path / "e.json", activation),
    )
    gain[0] = 3
    for e in made:
        assert e.error_bound().magnitude < 1e-3
        assert e.exact_error(0.3) == pytest.approx(np.arctan(0.3) - e(0.3), abs=1e-14)
    assert amite.load_expansion(tmp_path / "e.json", activation).error_bound().magnitude > 0.4


@pytest.mark.parametrize("exp", [lambda x, m: m.exp(x), lambda x, m: x.exp()], ids=["formula", "Arb only"])
def test_a_changed_transform_is_checked_afresh(kernel, exp):
    size = [1]
    activation = steep_atan([1.0], lambda xi, m: size[0] * exp(-xi, m) / xi)
    amite.expand(activation, 3, 1.0, kernel=kernel)
    size[0] = 2
    with pytest.raises(amite.InputError, match="misses its function"):
        amite.expand(activation, 3, 1.0, kernel=kernel)


@pytest.mark.parametrize("number", [np.float32, np.float64, np.int64, np.array])
def test_numpy_scalars_are_plain_numbers(kernel, number):
    def expansion(two):
        transform = amite.Transform(lambda xi, m: two * m.exp(-xi / two) / xi, constant=two, slope=two)
        activation = amite.Activation("mine", lambda v, m: two * m.atan(two * v) + two + two * v, transform)
        return amite.expand(activation, 3, 0.5, kernel=kernel)

    e, plain = expansion(number(2)), expansion(2)
    assert e.precise_coefficients == plain.precise_coefficients and e.error_bound() == plain.error_bound()
    assert e(0.2) == pytest.approx(2 * np.arctan(0.4) + 2.4, abs=0.05)
