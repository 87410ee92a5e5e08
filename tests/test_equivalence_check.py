import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import amite_core as amite
from amite_core import check_equivalence
from amite_core.files import to_json
from amite_core.studies.equivalence import random_network, with_noise
from benchmarks.equivalence_errors import DEVIATIONS, FAULTS, NOISES, faulty

NET = random_network([2, 8, 1], "tanh", np.random.default_rng(0), gain=2.5)
DEEP = random_network([3, 12, 12, 2], "tanh", np.random.default_rng(0), gain=2.5)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def measure(rng, samples, deviation=lambda x: 0.0, noise=0.0, repeats=1):
    x = rng.permutation(np.repeat(rng.uniform(-1, 1, (samples, 2)), repeats, axis=0))
    return x, NET(x)[:, 0] + deviation(x) + noise * rng.standard_normal(len(x))


@pytest.mark.parametrize("noise", [name for name in NOISES if "glitches" not in name])
def test_false_alarms_keep_their_rate_on_30_samples(rng, noise):
    stimuli = rng.uniform(-1, 1, (300, 30, 2))
    results = [check_equivalence(NET, x, NET(x)[:, 0] + NOISES[noise](rng, x)) for x in stimuli]
    for rate in (0.01, 0.05):
        assert sum(result.p_value <= rate for result in results) <= stats.binom.ppf(0.99, 300, rate)


def test_counting_noise_whose_shape_varies_is_no_deviation(rng):
    x = rng.uniform(-1, 1, (20_000, 2))
    rate = np.exp(2 * x[:, 0])
    assert check_equivalence(NET, x, NET(x)[:, 0] + rng.poisson(rate) - rate).verdict == "inconclusive"


def test_several_outputs_share_the_false_alarm_rate(rng):
    net = random_network([1, 4, 25], "relu", rng)
    stimuli = rng.uniform(-1, 1, (40, 30, 1))
    results = [
        check_equivalence(net, x, net(x) + rng.normal(size=(30, 25)), false_alarm_rate=0.1) for x in stimuli
    ]
    assert sum(result.verdict == "different" for result in results) <= 8


@pytest.mark.parametrize("deviation", DEVIATIONS)
@pytest.mark.parametrize(("samples", "repeats"), [(30, 1), (100, 3), (5, 200)])
def test_the_interval_holds_the_true_rms(rng, deviation, samples, repeats):
    misses = 0
    for noise in np.tile([0.0, 0.1, 0.5, 2.0], 8):
        x, y = measure(rng, samples, DEVIATIONS[deviation], noise, repeats)
        result, rms = check_equivalence(NET, x, y), np.sqrt(np.mean(DEVIATIONS[deviation](x) ** 2))
        misses += not result.rms_lower[0] <= rms * (1 + 1e-9) <= result.rms_upper[0]
    assert misses <= 1


def test_only_repeats_tell_a_ripple_from_noise(rng):
    def verdict(ripple, repeats):
        x, y = measure(rng, 4000 // repeats, lambda x: ripple * DEVIATIONS["ripple"](x), 0.1, repeats)
        return check_equivalence(NET, x, y, tolerance=0.04)

    assert verdict(0.1, 1).verdict == verdict(0.0, 1).verdict == "inconclusive"
    assert "at least twice" in str(verdict(0.0, 1))
    assert (verdict(0.1, 2).verdict, verdict(0.0, 2).verdict) == ("different", "equivalent")


def test_a_real_deviation_is_judged_against_the_tolerance(rng):
    x, y = measure(rng, 500, lambda x: 0.01, noise=0.01)
    verdicts = [check_equivalence(NET, x, y, tolerance=each).verdict for each in (None, 0.005, 0.011, 0.02)]
    assert verdicts == ["different", "different", "inconclusive", "equivalent"]


def test_rounding_is_equivalent_and_float64_rounding_is_no_deviation(rng):
    x, y = measure(rng, 200)
    assert check_equivalence(NET, x, y.astype(np.float32), tolerance=1e-6).verdict == "equivalent"
    assert check_equivalence(NET, x, np.floor(256 * y) / 256, tolerance=0.005).verdict == "equivalent"
    for same in (y, np.nextafter(y, 9)):
        assert check_equivalence(NET, x, same).p_value == 1
        assert check_equivalence(NET, x, same, tolerance=1e-14).verdict == "equivalent"


def test_one_wild_row_is_located_and_bars_equivalence(rng):
    x, y = measure(rng, 1000)
    y[17] += 1
    result = check_equivalence(NET, x, y, tolerance=0.05)
    assert result.verdict == "inconclusive"
    np.testing.assert_array_equal(result.largest_at[0], x[17])


@pytest.mark.parametrize("fault", FAULTS)
def test_hardware_faults_are_found(rng, fault):
    x = rng.uniform(-1, 1, (250, 3))
    y, _ = with_noise(faulty(DEEP, fault, rng)(x), 40, rng)
    assert (check_equivalence(DEEP, x, y).verdict == "different") == (not fault.startswith("none"))


def test_a_slope_shows_in_30_clean_samples(rng):
    results = [check_equivalence(NET, *measure(rng, 30, DEVIATIONS["slope"])) for _ in range(20)]
    assert {result.verdict for result in results} == {"different"}


def test_a_local_deviation_in_one_output_is_found_among_many_rows(rng):
    x, spot = rng.uniform(-1, 1, (70_000, 3)), np.array([0.5, -0.3, 0.1])
    y = DEEP(x) + rng.normal(0, 0.1, (len(x), 2))
    y[:, 1] -= 0.3 * np.exp(-50 * ((x - spot) ** 2).sum(axis=1))
    result = check_equivalence(DEEP, x, y)
    assert result.verdict == "different"
    assert result.rms_lower[0] == 0 < result.rms_lower[1]
    assert result.largest_deviation[1] < -0.1
    assert np.linalg.norm(result.largest_at[1] - spot) < 0.15


@pytest.mark.parametrize("kind", ["many", "one constant", "all constant", "collinear", "huge"])
def test_awkward_inputs(rng, kind):
    x = rng.uniform(-1, 1, (120, 300 if kind == "many" else 3))
    x = {
        "one constant": np.insert(x, 1, 0.5, axis=1),
        "all constant": 0 * x,
        "collinear": x[:, [0, 0, 0]],
        "huge": 1e200 * x,
    }.get(kind, x)
    net = random_network([x.shape[1], 9, 1], "tanh", rng)
    y = net(x) + rng.normal(0, 0.01, (120, 1))
    assert check_equivalence(net, x, y, tolerance=0.02).verdict == "equivalent"
    assert check_equivalence(net, x, y + 0.05, tolerance=0.02).verdict == "different"


def test_an_uncovered_box_is_reported_and_bars_equivalence(rng):
    x, _ = measure(rng, 2000)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2), axis=-1).reshape(-1, 2)

    def check(x, upper=1):
        return check_equivalence(NET, x, NET(x), tolerance=0.1, lower=-1, upper=upper)

    assert [check(each).verdict for each in (x, x[:30], grid)] == ["equivalent"] * 3
    assert check(x * [1, 0] - [0, 1], upper=[1, -1]).uncovered == 0
    ring, wide = check(x[np.hypot(*x.T) > 0.6]), check(x, upper=[1, 3])
    assert ring.verdict == wide.verdict == "inconclusive"
    assert 0.1 < ring.uncovered < np.pi * 0.6**2 / 4
    assert wide.uncovered == pytest.approx(0.5, abs=0.05)
    assert "uncovered" in str(wide)
    assert check(x * [1, 0]).uncovered == check(x + 5).uncovered == 1
    assert f"{(x > 0).any(axis=1).sum():,} of the stimuli lie outside" in str(check(x, upper=0))


def test_results_repeat_print_and_serialise(rng):
    x, y = measure(rng, 100, DEVIATIONS["slope"], noise=0.1)
    result = check_equivalence(NET, x, y, lower=-1, upper=1)
    assert result.to_dict() == check_equivalence(NET, x, y, lower=-1, upper=1).to_dict()
    assert json.loads(to_json(result.to_dict())) == result.to_dict()
    assert str(result).startswith("different (p = ")
    assert "99% confidence" in str(result)


def test_the_default_method_imports_no_torch():
    code = (
        "import sys, amite_core as a; a.check_equivalence(a.Network([[[1.0]]]), range(30), range(30));"
        "sys.exit(bool({'torch', 'matplotlib', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_papers_method(rng):
    x, y = measure(rng, 250, noise=0.001)
    good, bad = (check_equivalence(NET, x, each, method="paper") for each in (y, y + x[:, 0] + 1))
    assert (good.verdict, bad.verdict, good.p_value) == ("equivalent", "different", None)
    assert str(bad).startswith(f"different (eta = {bad.eta:.3g}")
    relu = random_network([2, 8, 1], "relu", rng)
    assert "diverged" in str(check_equivalence(relu, 1e150 * x, 1e150 * y, method="paper"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.zeros((30, 3))}, "shape"),
        ({"y": np.zeros(29)}, "30 rows but y has 29"),
        ({"y": np.full(30, np.nan)}, "NaN"),
        ({"x": np.zeros((3, 2)), "y": np.zeros(3)}, "too few"),
        ({"method": "papr"}, "did you mean 'paper'"),
        ({"false_alarm_rate": 1}, "1% is 0.01"),
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": [1, 2]}, "each of the 1 outputs"),
        ({"lower": 0}, "both"),
        ({"lower": 1, "upper": 0}, "swap"),
        ({"seed": -1}, "seed"),
        ({"method": "paper", "tolerance": 0.1}, "default method"),
        (
            {"method": "paper", "net": DEEP, "x": np.zeros((30, 3)), "y": np.zeros((30, 2))},
            "exactly one layer",
        ),
        ({"method": "paper", "x": np.zeros((30_000, 2)), "y": np.zeros(30_000)}, "at most 20,000"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(amite.InputError, match=message):
        check_equivalence(**{"net": NET, "x": np.zeros((30, 2)), "y": np.zeros(30), **change})


def test_the_example_file_is_its_scripts_output_and_is_within_tolerance():
    examples = Path(__file__).parents[1] / "examples"
    assert (
        runpy.run_path(examples / "measurements.py")["measure"]()
        == (examples / "measurements.csv").read_text()
    )
    x, y = amite.load_measurements(examples / "measurements.csv", 2, 1)
    result = check_equivalence(examples / "controller.onnx", x, y, tolerance=0.01, lower=-1, upper=1)
    assert result.verdict == "equivalent"


def test_stimuli_outside_the_box_do_not_dilute_a_deviation_inside_it():
    net, random = amite.Network([[[1.0, 2.0]]]), np.random.default_rng(0)
    x = np.vstack([random.uniform(-0.1, 0.1, (200, 2)), random.uniform(-1, 1, (20_000, 2))])
    y = net(x) + 0.5 * (np.abs(x).max(axis=1, keepdims=True) <= 0.1)
    result = amite.check_equivalence(net, x, y, tolerance=0.1, lower=-0.1, upper=0.1)
    assert result.verdict == "different" and result.rms_residual == pytest.approx([0.5])
