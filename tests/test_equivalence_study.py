import numpy as np
import pandas as pd
import pytest
import torch

import amite_core as amite
from amite_core.equivalence.paper import Protocol
from amite_core.equivalence.replication import Fit
from amite_core.studies import equivalence as study
from benchmarks.equivalence_speed import plain_eta

SMALL = study.Population(inputs=[1, 3], hidden=[6], draws=1, snr_db=[-10, 20], repeats=2, samples=20)


@pytest.mark.parametrize("fit", [Fit(), Fit(learning_rate=0.15, weight_decay=0.01, plateau_factor=0.2)])
@pytest.mark.parametrize("architecture", [0, 3])
def test_the_batch_agrees_with_plain_torch(fit, architecture):
    runs, protocol = SMALL.runs(architecture), Protocol(fit)
    expected = [plain_eta(run.design, run.x, run.y, protocol) for run in runs]
    np.testing.assert_allclose(study.batched_eta(runs, protocol), expected, rtol=1e-7)


def test_other_activations_and_several_outputs_agree_with_plain_torch():
    rng = np.random.default_rng(0)
    run = study.Run(
        {}, study.random_network([2, 5, 3], "silu", rng), rng.random((20, 2)), rng.random((20, 3))
    )
    assert study.batched_eta([run], Protocol())[0] == pytest.approx(plain_eta(*run[1:], Protocol()), rel=1e-6)


def test_the_population_is_the_papers():
    population = study.Population(samples=10)
    rows = pd.DataFrame(run.row for index in range(30) for run in population.runs(index))
    assert rows.run.tolist() == list(range(1890))
    assert rows.groupby("snr_db").defective.sum().tolist() == [135] * 7
    assert (rows.defect_to_noise > 0).equals(rows.defective == 1)


def test_noise_has_the_asked_ratio():
    rng = np.random.default_rng(0)
    response = 5 + 3 * rng.standard_normal((50_000, 1))
    assert (study.with_noise(response, 10, rng)[0] - response).var() == pytest.approx(0.9, rel=0.03)


def test_shards_merge_to_the_unsplit_rows():
    whole = study.run_study(SMALL, Protocol())
    shards = [study.run_study(SMALL, Protocol(), shard=shard, shards=3) for shard in range(3)]
    merged = pd.concat(shards).sort_values("run", ignore_index=True)
    untimed = [column for column in whole if "seconds" not in column]
    pd.testing.assert_frame_equal(merged[untimed], whole[untimed], check_exact=True)
    assert whole.paper_seconds.count() == 4
    assert study.run_study(SMALL, Protocol(), shard=4, shards=5).columns.equals(whole.columns)


def test_rates_and_limit_on_a_worked_example():
    runs = pd.DataFrame({"snr_db": 0.0, "defective": [1] * 10 + [0] * 10, "defect_to_noise": 2.326348})
    rates = study.rates(runs, pd.Series([True] * 8 + [False] * 11 + [True])).loc[0.0]
    assert (rates.accuracy, rates.detection, rates.false_alarms) == (0.85, 0.8, 0.1)
    assert (rates.detection_low, rates.detection_high) == pytest.approx((0.4902, 0.9433), abs=1e-4)
    assert study.limit(runs, 0.01)[0.0] == pytest.approx((0.5 + 0.99) / 2)


def test_cuda_matches_the_cpu_or_is_refused():
    if not torch.cuda.is_available():
        with pytest.raises(amite.UnsupportedError, match="device=cpu"):
            study.run_study(SMALL, Protocol(), device="cuda")
        pytest.skip("no CUDA device")
    pytest.importorskip("cupy")
    cpu, cuda = (study.batched_eta(SMALL.runs(1), Protocol(), device) for device in ("cpu", "cuda"))
    np.testing.assert_allclose(cuda, cpu, rtol=1e-7)


@pytest.mark.parametrize(
    "change", [{"hidden": 5}, {"hidden": [0]}, {"snr_db": []}, {"activations": ["tahn"]}, {"samples": 3}]
)
def test_a_bad_population_is_refused(change):
    with pytest.raises(amite.InputError):
        study.Population(**change)
