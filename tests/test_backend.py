"""The check that a CUDA device can compute, against a stand-in for CuPy."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from amite_core.arithmetic import backend
from amite_core.errors import UnsupportedError


class WithoutCublas(np.ndarray):
    def __matmul__(self, other):
        raise ImportError("libcublas.so.12:\ncannot open shared object file")


@pytest.mark.parametrize(
    ("ones", "expected"),
    [
        (
            lambda shape, dtype: np.ones(shape).view(WithoutCublas),
            r"libcublas.so.12: cannot.*cuda12 or cuda13",
        ),
        (np.zeros, "computed 0.0 in place of 16"),
    ],
)
def test_a_device_that_is_there_but_cannot_compute_is_refused(monkeypatch, ones, expected):
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(ones=ones, float64=np.float64))
    backend._cuda.cache_clear()
    with pytest.raises(UnsupportedError, match=expected):
        backend.get_backend("cuda")
