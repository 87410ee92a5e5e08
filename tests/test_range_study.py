from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

from amite_core.studies.range_bounding import RangeStudy, metrics


def study(name, **changes):
    config = OmegaConf.to_container(
        OmegaConf.load(Path(__file__).parents[1] / "conf" / "study" / f"{name}.yaml")
    )
    return RangeStudy(
        **{key: value for key, value in config.items() if key not in ("notebook", "quick")} | changes
    )


def test_the_populations_are_the_papers():
    assert len(study("range_deep").runs()) == 360
    assert [layer.outputs for layer in study("range_wide").network(study("range_wide").runs()[0]).layers] == [
        12000,
        1,
    ]


@pytest.mark.parametrize(
    ("name", "changes", "ceiling"),
    [
        ("range_deep", {"hidden": 5, "widths": 2.0}, 0.9 / 5),
        ("range_deep", {"hidden": 50, "widths": 2.0}, 7.8 / 5),
        ("range_wide", {"widths": 0.05}, 23 / 10),
    ],
)
def test_amite_is_finite_sound_and_far_tighter_than_published(name, changes, ceiling):
    runs = study(name, draws=1, methods="amite", **changes).rows()
    assert np.isfinite(runs.overestimation).all() and runs.overestimation.median() < ceiling
    assert metrics(runs)["bounds_missing_a_sample"] == 0


def test_leaving_the_domain_is_retried():
    runs = study(
        "range_deep", hidden=10, layers=5, draws=1, widths=2.0, methods="amite", fuzz_samples=1
    ).rows()
    assert runs.retries[0] > 0 and np.isfinite(runs.overestimation[0])
