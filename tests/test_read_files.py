"""Gzipped and .nnet files, and the third-party models beside the checkout."""

import gzip

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx_models import assert_matches_runtime, model, weights

from amite_core import InputError, TooLargeError, load_network
from amite_core.networks import matrices

NNET = """// Two inputs, of which the second has no limits.
2,2,1,2,
2,2,1,
0,
0.0,-3.4028235e+38,
60760.0,inf,
100.0,1.0,7.5,
300.0,2.0,10.0,
1.0,-2.0,
3.0,0.5,
0.25,
-1.0,
2.0,-1.0,
0.125,
"""


def nnet_function(x):
    scaled = (np.clip(x, [0, -np.inf], [60760, np.inf]) - [100, 1]) / [300, 2]
    return (np.maximum(scaled @ [[1, 3], [-2, 0.5]] + [0.25, -1], 0) @ [[2], [-1]] + 0.125) * 10 + 7.5


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.nnet", NNET.encode()),
        ("a.txt", NNET.replace(",\n", "\r\n\r\n").encode()),
        ("A.NNET", NNET.encode("utf-16")),
        ("a.nnet.gz", gzip.compress(NNET.encode("utf-8-sig"))),
    ],
    ids=range(4),
)
def test_nnet_files_clip_and_normalise(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    network, x = load_network(tmp_path / name), np.array([[-50, 0], [400, -9], [1e5, 3], [250, 1e6]])
    np.testing.assert_allclose(network(x), nnet_function(x), rtol=1e-12)
    assert "raw units" in network._notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3.0,0.5,", "3.0,", "line 10 .* 2 numbers, not 1"),
        ("3.0,0.5,", "3.0,x,", "line 10"),
        ("3.0,0.5,", "3.0,nan,", "line 10 has NaN"),
        ("0.125,\n", "", "ends before a bias of layer 2"),
        ("0.125,\n", "0.125,\n1,\n", "line 15 comes after"),
        ("300.0", "0", "range above zero"),
        ("2,2,1,2,", "2,3,1,2,", "header gives 3 inputs"),
    ],
)
def test_damaged_nnet_files_name_the_line(tmp_path, old, new, message):
    (tmp_path / "a.nnet").write_text(NNET.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_network(tmp_path / "a.nnet")


def test_gzipped_sparse_weights_count_by_their_non_zeros(tmp_path, monkeypatch):
    weight = np.zeros((400, 500), np.float32)
    weight[np.arange(400), np.arange(400) * 7 % 500] = weights(400)
    proto, path = model([("MatMul", "x", weight)], ("N", 400)), tmp_path / "model.onnx.gz"
    path.write_bytes(gzip.compress(proto.SerializeToString()))
    monkeypatch.setattr("amite_core.networks.graph.MAX_WEIGHTS", 1000)
    network = load_network(path)
    assert matrices.is_sparse(network._graph.output.weights[0])
    assert_matches_runtime(network, proto)
    monkeypatch.setattr("amite_core.archives.MAX_BYTES", 100_000)
    with pytest.raises(TooLargeError):
        load_network(path)
    path.write_bytes(path.read_bytes()[:80])
    with pytest.raises(InputError, match="truncated"):
        load_network(path)


def test_deployed_policies(shared_networks):
    paths = sorted((shared_networks.parent / "policies").glob("*.onnx"))
    assert len(paths) == 8
    for path in paths:
        network, session = load_network(path, 0), onnxruntime.InferenceSession(path)
        x = weights(1, network.inputs)
        feed = {each.name: x if each.name == "obs" else weights(1) for each in session.get_inputs()}
        np.testing.assert_allclose(network(x), session.run(None, feed)[0], rtol=1e-4, atol=1e-4)
        assert len(network.layers) <= 5


def test_the_smallest_and_oddest_networks_of_each_competition_family(shared_networks):
    folder = shared_networks.parent / "competition"
    paths = {
        min(family.rglob("*.onnx*"), key=lambda path: path.stat().st_size) for family in folder.glob("*/")
    }
    paths |= {*folder.glob("lsnc/onnx/*"), *folder.glob("cersyve*/onnx/*_inv.onnx")}
    assert len(paths) == 11
    for path in paths:
        stored = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert_matches_runtime(load_network(path), onnx.load_from_string(stored), 1e-3)
