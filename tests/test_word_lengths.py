"""Overflow proofs, the search for word lengths, and their command."""

import json

import numpy as np
import pytest
from device_reference import network, samples
from runner_project import ROOT, run_cells

import amite_core as amite
from amite_core.cli import main

CONTROLLER = str(ROOT / "examples" / "controller.onnx")
# A narrow tent of height 2.5 about x0 = 0.3, which samples do not find.
TENT = amite.Network([[[100.0, 0]] * 3, [[50.0, -100.0, 50.0]]], [[-29.95, -30, -30.05], [0]], "relu")


@pytest.mark.parametrize("overflow", ["AP_WRAP", "AP_SAT"])
def test_overflow_is_proved_absent_or_shown(overflow):
    def check(integer):
        last = f"ap_fixed<{20 + integer},{integer},AP_TRN,{overflow}> weight=ap_fixed<30,10> accumulator=ap_fixed<40,20>"
        return amite.check_overflow(TENT.with_arithmetic(["ap_fixed<30,10>", last]), 0, 1)

    assert check(3).verdict == "holds"
    found = check(2)
    assert (found.verdict, found.layer, found.place) == ("violated", 1, "the sums of layer 1")
    assert TENT(found.counterexample) >= 1.99


def test_inputs_and_constants_overflow_too():
    net = amite.Network([[[0.5]]])
    device = net.with_arithmetic("ap_fixed<30,2>")
    assert amite.check_overflow(device, -2, 1.999).verdict == "holds"
    assert amite.check_overflow(device, -2, 2).place == "the input"
    narrow = net.with_arithmetic("ap_fixed<30,2> weight=ap_fixed<8,0>")
    assert amite.check_overflow(narrow, 0, 1).place == "the weights of layer 0"
    with pytest.raises(amite.InputError, match="fixed point"):
        amite.check_overflow(net, 0, 1)


@pytest.mark.parametrize(("overflow", "verdict"), [("AP_WRAP", "holds"), ("AP_SAT", "violated")])
def test_a_sum_may_wrap_on_the_way_but_not_saturate(overflow, verdict):
    device = amite.Network([[[3.0, 3.0, -3.0]]]).with_arithmetic(f"ap_fixed<24,3,AP_TRN,{overflow}>")
    assert amite.check_overflow(device, 0.9, 1).verdict == verdict
    assert device([1, 1, 1]) == pytest.approx(3 if verdict == "holds" else 1, abs=1e-5)


@pytest.mark.parametrize(("activation", "rounding"), [("relu", "AP_TRN"), ("tanh", "AP_RND")])
def test_the_words_found_meet_the_tolerance_and_are_not_wasteful(activation, rounding):
    net = network([3, 4, 2], activation)
    found = amite.find_word_lengths(net, 0.5, 1, [1e-3, 2e-3], rounding=rounding, timeout=None)
    assert found.verdict == "holds" and found.minimal and (found.deviation <= [1e-3, 2e-3]).all()
    device, x = net.with_arithmetic(found.arithmetic), samples(net, 0.5, 1, 20_000)
    seen = np.abs(net(x) - device(x)).max(axis=0)
    assert (seen <= found.deviation).all() and (seen / [1e-3, 2e-3]).max() > 0.25
    assert amite.check_overflow(device, 0.5, 1).verdict == "holds"


def test_a_table_is_widened_only_if_it_must_be():
    net = amite.Network([[[1.0]]], activations=["tanh"])
    assert "table_range" not in amite.find_word_lengths(net, 4.5, 5, 1e-2, timeout=None).arithmetic
    assert "table_range=8" in amite.find_word_lengths(net, 4.5, 5, 1e-4, timeout=None).arithmetic


def test_a_tolerance_out_of_reach_is_undecided():
    found = amite.find_word_lengths(network([2, 4, 1], "tanh"), -1, 1, 1e-12)
    assert found.verdict == "undecided" and found.device is None and "widest" in str(found)
    with pytest.raises(amite.InputError, match="above zero"):
        amite.find_word_lengths(network([2, 4, 1]), -1, 1, 0)


def test_the_commands(capsys):
    box = ["--center", "0.3", "--radius", "0.02", "--timeout", "inf"]
    assert main(["wordlength", CONTROLLER, *box, "--tolerance", "1e-4", "--json"]) == 0
    arithmetic = json.loads(capsys.readouterr().out)["arithmetic"]
    assert main(["wordlength", CONTROLLER, *box, "--arithmetic", arithmetic]) == 0
    assert main(["compare", CONTROLLER, *box, "--arithmetic", arithmetic, "--tolerance", "1e-4"]) == 0
    assert main(["compare", CONTROLLER, *box, "--arithmetic", "ap_fixed<8,4>", "--tolerance", "0.01"]) == 1
    assert main(["wordlength", CONTROLLER, *box, "--arithmetic", "ap_fixed<8,0>"]) == 1
    assert main(["bound", CONTROLLER, *box, "--arithmetic", "float16", "--within", "-9", "9"]) == 0
    assert "for float16 arithmetic" in capsys.readouterr().out
    assert main(["wordlength", CONTROLLER, *box]) == main(["compare", CONTROLLER, *box]) == 2


def test_the_notebook_goes_from_the_design_to_the_bench():
    small = {"lower": [0.5, 0.5], "upper": [0.52, 0.52], "tolerance": 1e-4, "timeout": float("inf")}
    words = run_cells(ROOT / "notebooks" / "word_lengths.ipynb", small)["words"]
    assert words.verdict == "holds" and words.deviation <= 1e-4
