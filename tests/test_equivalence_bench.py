"""Verdicts on a bench whose noise depends on time, or that has a lag, noisy inputs, a converter or other units."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import amite_core as amite
from amite_core import check_equivalence
from amite_core.equivalence.spectrum import cosines, fit_spectrum, independence
from amite_core.expansions.activations import tanh
from amite_core.networks import graph
from benchmarks.equivalence_bench import DESIGN, NOISE, NOISES, STIMULI, coloured, measure, passes_with_hum

SHARED = Path(__file__).parents[2] / "shared" / "faults" / "bench"
TIME = np.arange(500)
# Each is opposite at the two passes over 250 stimuli.
OPPOSED = {"drift": np.linspace(-0.05, 0.05, 500), "hum": 0.04 * np.sin(2 * np.pi * 35.5 * TIME / 250)}


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def test_the_spectrum_follows_the_formula_for_ar_1_and_finds_a_line(rng):
    rows = 20_000
    series = coloured(rng, rows, 0.8) + np.cos(np.pi * 7000 * (np.arange(rows) + 0.5) / rows)
    spectrum = fit_spectrum(cosines(series) ** 2)
    exact = (1 - 0.8**2) / (1 + 0.8**2 - 1.6 * np.cos(np.pi * np.arange(1, rows) / rows))
    assert np.flatnonzero(spectrum.lines).tolist() == [6999]
    assert np.median(np.abs(np.log(spectrum.variances / exact))) < 0.1


def test_independent_noise_is_seldom_taken_for_dependent(rng):
    p_values = np.array([independence(rng.standard_t(3, 200)) for _ in range(500)])
    assert np.sum(p_values < 0.05) <= stats.binom.ppf(0.99, 500, 0.05)
    assert independence(np.append(rng.normal(size=60), 100)) > 0.01


def test_correct_devices_raise_few_alarms(rng):
    cases = list(itertools.product(STIMULI, NOISES)) * 2
    results = [check_equivalence(DESIGN, *measure(rng, *case, rows=300)) for case in cases]
    assert sum(result.verdict == "different" for result in results) <= 0.03 * len(cases)


@pytest.mark.parametrize("rows", [20, 40])
def test_drift_that_a_short_log_hides_is_no_offset_and_cancels_none(rng, rows):
    warm_up = -1.5 * NOISE * np.expm1(-np.linspace(0, 6, rows))
    alarms = misses = 0
    for _ in range(60):
        x, y = measure(rng, "twice, shuffled", "independent", rows=rows)
        alarms += check_equivalence(DESIGN, x, y + warm_up).verdict == "different"
        cancelled = y + warm_up - warm_up.mean()
        misses += check_equivalence(DESIGN, x, cancelled, tolerance=warm_up.mean()).verdict == "equivalent"
    assert alarms <= 2
    assert misses <= 1


def test_allowing_for_drift_makes_no_pattern_of_uneven_noise(rng):
    logs = rng.uniform(-1, 1, (60, 30, 2))
    noisy = [DESIGN(x)[:, 0] + np.exp(6 * x[:, 0]) * rng.standard_normal(30) / 1e4 for x in logs]
    verdicts = [check_equivalence(DESIGN, x, y).verdict for x, y in zip(logs, noisy, strict=True)]
    assert verdicts.count("different") <= 1


def test_a_short_log_shows_only_an_offset_that_is_too_large_for_drift(rng):
    x, y = measure(rng, "random", "independent", rows=20)
    doubtful = check_equivalence(DESIGN, x, y + 1.5 * NOISE)
    assert doubtful.verdict == "inconclusive"
    assert "drift could cause it" in str(doubtful)
    assert "measure for longer" in str(doubtful)
    assert check_equivalence(DESIGN, x, y + 1.5 * NOISE, independent=True).verdict == "different"
    assert check_equivalence(DESIGN, x, y + 5 * NOISE).verdict == "different"


@pytest.mark.parametrize("noise", OPPOSED)
@pytest.mark.parametrize("deviation", ["offset", "slope", "ripple"])
@pytest.mark.parametrize("upper", [1, 0.3])
def test_noise_that_is_opposite_at_the_repeats_hides_no_deviation(rng, noise, deviation, upper):
    x, y = measure(rng, "two passes", "independent", deviation, 0.015)
    result = check_equivalence(DESIGN, x, y + OPPOSED[noise], tolerance=0.01, lower=-1, upper=upper)
    assert result.verdict != "equivalent"
    assert result.rms_upper[0] > 0.015
    assert result.time_dependent


@pytest.mark.parametrize("noise", [0.01, 0.03])
def test_noise_that_alternates_hides_no_deviation_of_held_stimuli(rng, noise):
    x = np.repeat(rng.uniform(-1, 1, (2500, 2)), 2, axis=0)
    y = DESIGN(x)[:, 0] + 0.015 * np.sign(np.sin(1e4 * x[:, 0])) + np.diff(rng.normal(0, noise, 5001))
    assert check_equivalence(DESIGN, x, y).rms_upper[0] > 0.015


def test_hum_that_keeps_step_with_the_passes_is_no_deviation(rng):
    for phase in range(10):
        x = np.tile(rng.uniform(-1, 1, (50, 2)), (10, 1))
        y = DESIGN(x)[:, 0] + 0.04 * np.sin(2 * np.pi * TIME / 10 + phase) + rng.normal(0, NOISE, 500)
        assert check_equivalence(DESIGN, x, y).verdict == "inconclusive"


@pytest.mark.parametrize("rows", [100, 500])
def test_a_square_wave_in_step_with_the_passes_is_not_added_to_a_deviation(rng, rows):
    square = 0.03 * np.sign(TIME[:rows] % 10 - 4.5)
    logs = [measure(rng, "ten passes", "independent", "slope", 0.015, rows) for _ in range(20)]
    verdicts = [check_equivalence(DESIGN, x, y + square, tolerance=0.016).verdict for x, y in logs]
    assert verdicts.count("inconclusive") >= 19  # With few stimuli, an input may follow the hum by chance.


@pytest.mark.parametrize("stimuli", [4, 10, 30])
def test_a_wave_with_the_period_of_a_pass_raises_few_alarms(rng, stimuli):
    logs = [passes_with_hum(rng, stimuli, wave) for wave in ("square", "sawtooth") * 20]
    results = [check_equivalence(DESIGN, *log) for log in logs]
    assert sum(result.verdict == "different" for result in results) <= 1
    assert any("hum in step" in str(result) and "random order" in str(result) for result in results)


def test_passes_over_few_stimuli_still_show_what_hum_would_not_cause(rng):
    x = np.tile(rng.uniform(-1, 1, (16, 2)), (10, 1))
    y, rough = DESIGN(x)[:, 0] + rng.normal(0, NOISE, 160), np.tile(rng.permutation([1, -1] * 8), 10)
    for deviation in (0.02, 0.05 * DESIGN(x)[:, 0], 0.03 * x[:, 1], 0.5 * rough):
        assert check_equivalence(DESIGN, x, y + deviation).verdict == "different"
    y, shuffled = y + 0.03 * rough, rng.permutation(160)
    assert check_equivalence(DESIGN, x, y).verdict == "inconclusive"
    assert check_equivalence(DESIGN, np.delete(x, 90, axis=0), np.delete(y, 90)).verdict == "inconclusive"
    assert check_equivalence(DESIGN, x, y, independent=True).verdict == "different"
    assert check_equivalence(DESIGN, x[shuffled], y[shuffled]).verdict == "different"


def test_a_log_that_mostly_rests_at_one_stimulus_has_no_passes(rng):
    x = np.zeros((600, 2))
    x[[0, 2, 3, 4, *range(20, 600, 20)]] = rng.uniform(-1, 1, (33, 2))
    y = DESIGN(x)[:, 0] + rng.normal(0, NOISE, 600)
    assert check_equivalence(DESIGN, x, y, tolerance=0.02).verdict == "equivalent"


def test_limits_that_cross_give_no_verdict(rng):
    x, y = measure(rng, "two passes", "independent", "slope", 0.015)
    result = check_equivalence(DESIGN, x, y + OPPOSED["drift"], tolerance=0.01, independent=True)
    assert result.verdict == "inconclusive"
    assert "contradict" in str(result)
    assert result.rms_lower[0] < 0.015 < result.rms_upper[0]


@pytest.mark.parametrize("noise", ["AR(1), 0.9", "hum", "ramp", "random walk"])
@pytest.mark.parametrize("stimuli", ["random", "two passes", "fast path"])
def test_defects_are_still_found(rng, stimuli, noise):
    result = check_equivalence(DESIGN, *measure(rng, stimuli, noise, "gain", 0.03), tolerance=0.015)
    assert result.verdict == "different"


@pytest.mark.parametrize("noise", ["AR(1), 0.5", "AR(1), 0.9", "hum"])
def test_shuffled_repeats_show_equivalence_below_dependent_noise(rng, noise):
    x, y = measure(rng, "twice, shuffled", noise, rows=6000)
    result = check_equivalence(DESIGN, x, y, tolerance=0.7 * np.std(y - DESIGN(x)[:, 0]))
    assert result.verdict == "equivalent"


def test_a_sweep_cannot_tell_drift_from_a_slope(rng):
    x = np.linspace([-1, -1], [1, 1], 300)
    y = DESIGN(x)[:, 0] + 0.05 * x[:, 0] + NOISE * rng.standard_normal(300)
    result, shuffled = check_equivalence(DESIGN, x, y, tolerance=0.01), rng.permutation(300)
    assert result.verdict == "inconclusive"
    assert "random order" in str(result)
    assert check_equivalence(DESIGN, x, y, tolerance=0.01, independent=True).verdict == "different"
    assert check_equivalence(DESIGN, x[shuffled], y[shuffled], tolerance=0.01).verdict == "different"


@pytest.mark.parametrize("lag", [1, 4, -2])
@pytest.mark.parametrize("stimuli", ["random", "fast path"])
def test_a_lag_is_noticed_and_allowed_for(rng, stimuli, lag):
    x, y = measure(rng, stimuli, "independent")
    result = check_equivalence(DESIGN, x, np.roll(y, lag), tolerance=0.02)
    assert (result.verdict, result.suggested_lag) == ("inconclusive", lag)
    assert f"--lag {lag}" in str(result)
    allowed = check_equivalence(DESIGN, x, np.roll(y, lag), tolerance=0.02, lag=lag)
    assert (allowed.verdict, allowed.samples) == ("equivalent", 500 - abs(lag))


def test_a_lag_excuses_no_defect(rng):
    x, y = measure(rng, "random", "independent", "slope", 0.1)
    assert check_equivalence(DESIGN, x, y).suggested_lag is None
    late = check_equivalence(DESIGN, x, np.roll(y, 1))
    assert (late.verdict, late.suggested_lag) == ("different", 1)


def test_noise_on_the_inputs_is_noticed_and_allowed_for(rng):
    x, y = measure(rng, "random", "independent", rows=5000)
    noisy = x + 0.1 * rng.standard_normal(x.shape)
    unstated = check_equivalence(DESIGN, noisy, y)
    assert unstated.verdict == "different"
    assert "--input-noise" in str(unstated)
    assert check_equivalence(DESIGN, noisy, y, input_noise=0.1).verdict == "inconclusive"
    assert check_equivalence(DESIGN, noisy, y + 0.2, input_noise=[0.1, 0.1]).verdict == "different"


@pytest.mark.parametrize("convert", [np.round, np.floor])
def test_a_converters_step_is_neither_a_deviation_nor_a_cover_for_one(rng, convert):
    x = STIMULI["twice, shuffled"](rng, 1000)
    y = convert(DESIGN(x) * 16) / 16
    assert check_equivalence(DESIGN, x, y).verdict == "different"
    assert check_equivalence(DESIGN, x, y, output_step=1 / 16).verdict == "inconclusive"
    assert check_equivalence(DESIGN, x, y - 0.1, output_step=1 / 16).verdict == "different"
    level = amite.Network([[[0.0, 0.0]]])
    hidden = check_equivalence(level, x, convert(16 * (level(x) + 0.02)), output_step=1 / 16, tolerance=0.01)
    assert hidden.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        (lambda x, y: (x, 1000 * y), "mV for V"),
        (lambda x, y: (x, -y), "opposite sign"),
        (lambda x, y: (x, np.round(2048 + 409.6 * y)), "raw counts"),
        (lambda x, y: (x, y + 273.15), "another unit or zero"),
        (lambda x, y: (np.degrees(x), y), "The inputs fit the design when divided by 57.3"),
        (lambda x, y: (x * [1, 30 / np.pi], y), "Input 1 fits the design when divided by 9.549"),
        (lambda x, y: (np.round(2048 + 2047 * x), y), "inputs hold large whole numbers"),
        (lambda x, y: (x, 1.05 * y), None),
        (lambda x, y: (x, np.sin(5 * x[:, 0])), None),
    ],
)
def test_other_units_get_a_hint(rng, change, hint):
    result = check_equivalence(DESIGN, *change(*measure(rng, "random", "independent", rows=200)))
    assert result.verdict == "different"
    assert hint in str(result) if hint else len(result.notes) == 2


@pytest.mark.parametrize("rows", [10, 11, 13, 20])
def test_short_and_noiseless_logs_that_depend_on_time(rows):
    x, steps = np.linspace([-1, 0], [1, 0], rows), np.arange(rows)
    for stimuli, error in itertools.product(
        (x, 0 * x), (steps / rows, (-1.0) ** steps, steps > rows / 2, 1.0)
    ):
        result = check_equivalence(DESIGN, stimuli, DESIGN(stimuli)[:, 0] + error, tolerance=100)
        assert 0 <= result.rms_lower[0] <= result.rms_upper[0] < 100


def test_a_network_that_is_no_chain(rng):
    start = graph.Input(2)
    left, right = (graph.apply(tanh, graph.affine(start, rng.normal(size=(5, 2)))) for _ in range(2))
    terms = [(node, rng.normal(size=(2, node.size))) for node in (start, left, graph.product(left, right))]
    net = amite.Network._from_graph(graph.Graph(start, graph.combination(terms)), ["A note on the model."])
    x = rng.uniform(-1, 1, (300, 2))
    y = net(x) + NOISE * rng.standard_normal((300, 2))
    good = check_equivalence(net, x, y, tolerance=0.02, input_noise=1e-4)
    assert (good.verdict, good.notes[-1]) == ("equivalent", "A note on the model.")
    assert check_equivalence(net, x, y + 0.05 * x**2).verdict == "different"


def test_a_design_in_a_devices_arithmetic_is_run_in_it(rng):
    class Coarse(amite.Network):
        arithmetic = "quarters"

        def _evaluate(self, points):
            return np.round(4 * super()._evaluate(points)) / 4

    device = Coarse([[[1.0, 2.0]]])
    x = rng.uniform(-1, 1, (300, 2))
    result = check_equivalence(device, x, device(x), tolerance=0.001, input_noise=1e-6)
    assert (result.verdict, result.to_dict()["arithmetic"]) == ("equivalent", "quarters")
    assert "in quarters arithmetic" in str(result)
    assert result.rms_upper[0] > 1e-7  # The steps are flat, but noise on the inputs still counts.


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"lag": 1.5}, "whole number of rows"),
        ({"lag": -25}, "too few"),
        ({"input_noise": -1}, "zero or more"),
        ({"input_noise": [1, 2, 3]}, "each of the 2 inputs"),
        ({"output_step": np.nan}, "NaN"),
        ({"output_step": 0.1, "method": "paper"}, "default method"),
    ],
)
def test_bad_options_are_refused(option, message):
    with pytest.raises(amite.InputError, match=message):
        check_equivalence(DESIGN, np.zeros((30, 2)), np.zeros(30), **option)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the shared logs are absent")
def test_the_shared_logs():
    def check(name, **options):
        return check_equivalence(DESIGN, *amite.load_measurements(SHARED / f"{name}.csv", 2, 1), **options)

    for name, rms in (("drift_rms_0.015", 0.015), ("hum_rms_0.02", 0.02)):
        result = check(name, tolerance=0.01)
        assert result.verdict == "different"
        assert result.rms_lower[0] < rms < result.rms_upper[0]
    assert check("good_trajectory_ar_0.5").verdict == "inconclusive"
    assert check("good_one_sample_late").suggested_lag == 1
    assert check("good_one_sample_late", lag=1, tolerance=0.01).verdict == "equivalent"
