import numpy as np
import pytest

import amite_core as amite
from amite_core.equivalence.black_box import _allowance
from amite_core.studies.equivalence import random_network

X = np.random.default_rng(0).uniform(-1, 1, (600, 2))


@pytest.mark.parametrize("activation", ["tanh", "relu", "sigmoid"])
def test_the_estimate_holds_the_true_range_in_any_units(activation):
    rng, scale = np.random.default_rng(1), np.array([1000.0, 0.01])
    net = random_network([2, 6, 6, 2], activation, rng, gain=2.5)
    y = (net(X) + 0.02 * net(X).std(axis=0) * rng.standard_normal((600, 2))) * scale + 7
    estimate = amite.estimate_range(50 * X + 100, y, 50, 150, hidden=[6, 6], activation=activation)
    true = amite.bound_range(net, -1, 1, rtol=1e-3)
    low, high = true.lower * scale + 7, true.upper * scale + 7
    assert (estimate.lower <= low).all()
    assert (estimate.upper >= high).all()
    assert (estimate.upper - estimate.lower < 1.3 * (high - low)).all()
    assert "not a proof" in str(estimate)


def test_repeats_and_stimuli_outside_the_box_add_no_confidence():
    x = np.tile(X, (2, 1))
    estimate = amite.estimate_range(x, x.sum(axis=1), -1, [1, 0], hidden=[3])
    held_out = np.ceil((X[:, 1] <= 0).sum() / 3)
    assert estimate.excepted == pytest.approx(2 * (1 - 0.05 ** (1 / held_out)))
    assert -2.2 < estimate.lower[0] <= -2
    assert 1 <= estimate.upper[0] < 1.2


@pytest.mark.parametrize("rows", [50, 6000])
def test_the_excepted_share_holds_at_its_confidence_in_the_worst_case(rows):
    """Noise of ±error hides the error on half of the rows, which is what the doubled share is for."""
    rng, failures = np.random.default_rng(2), 0
    for _ in range(1000):
        error = rng.random((rows, 1))
        allowance, excepted = _allowance(error * rng.integers(2, size=(rows, 1)), 0.9)
        failures += 1 - allowance[0] > excepted
    assert 60 < failures < 130


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X[:50], "y": X[:50, 0]}, "at least 100"),
        ({"upper": 3}, "uncovered"),
        ({"x": np.tile(X[:60], (10, 1))}, "60 distinct stimuli"),
        ({"hidden": [0]}, "hidden width"),
        ({"hidden": [500, 500]}, "at most 20,000"),
        ({"confidence": 95}, "95% is 0.95"),
        ({"device": "gpu"}, "unknown device"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(amite.InputError, match=message):
        amite.estimate_range(**{"x": X, "y": X[:, 0], "lower": -1, "upper": 1, "hidden": [4], **change})
