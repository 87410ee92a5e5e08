"""VNN-LIB files, lists of instances, and ``amite verify``."""

import gzip
import json
import re
import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import amite_core as amite
from amite_core.cli import main
from amite_core.requirements.api import verify
from amite_core.requirements.cases import cases_of
from amite_core.requirements.expressions import parse_condition
from amite_core.requirements.names import Names
from amite_core.requirements.terms import linear_form
from amite_core.requirements.vnnlib import read_vnnlib
from benchmarks import competition

CONTROLLER = Path(__file__).parents[1] / "examples" / "controller.onnx"
INPUTS = amite.load_network(CONTROLLER).inputs
NAMES = Names(2, 1)
DECLARED = "(declare-const X_0 Real)\n(declare-const X_1 Real)\n(declare-const Y_0 Real)\n"
BOUNDED = DECLARED + "".join(f"(assert (<= -1 X_{i} 1)) ; façade (\n" for i in range(2))
NETWORK = "(vnnlib-version <2.0>) (declare-network f {})"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("vnnlib") / "property.vnnlib"

    def read(content, names=NAMES):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_vnnlib(path, names)

    return read


POINT = st.tuples(*[st.integers(-8, 8).map(lambda k: Fraction(k, 8))] * 3)
ATOMS = st.tuples(
    st.sampled_from(["<=", ">=", "<", ">"]),
    st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 2)), min_size=1, max_size=2),
    st.sampled_from(["0.3", "-0.7", "1e-1", "0", "0.5"]),
)
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: (
        st.tuples(st.sampled_from(["and", "or"]), st.lists(inner, min_size=1, max_size=3))
        | st.tuples(st.just("not"), st.tuples(inner))
    ),
    max_leaves=8,
)


def written(formula, variables):
    if len(formula) == 2:
        return f"({formula[0]} {' '.join(written(each, variables) for each in formula[1])})"
    sign, parts, level = formula
    return f"({sign} (+ {' '.join(f'(* (- {-weight}) {variables[at]})' for weight, at in parts)}) {level})"


def truth(formula, point):
    if len(formula) == 2:
        values = [truth(each, point) for each in formula[1]]
        return {"and": all(values), "or": any(values), "not": not values[0]}[formula[0]]
    sign, parts, level = formula
    gap = sum(weight * point[at] for weight, at in parts) - Fraction(level)
    return {"<=": gap <= 0, ">=": gap >= 0, "<": gap < 0, ">": gap > 0}[sign]


def meets(case, point):
    values = dict(zip(NAMES.inputs + NAMES.outputs, point, strict=True))

    def met(row):
        parts, offset = linear_form(row.margin)
        margin = offset + sum(weight * values[term] for term, weight in parts)
        return margin > 0 if row.strict else margin >= 0

    inputs = np.array(point[:2], float)
    inside = (case.box.inner_lower <= inputs).all() and (inputs <= case.box.inner_upper).all()
    return inside and any(all(map(met, clause)) for clause in case.clauses)


@given(FORMULAS, st.lists(POINT, min_size=8, max_size=8))
def test_both_versions_mean_what_is_written(read, formula, points):
    first = read(f"{BOUNDED}(assert {written(formula, ['X_0', 'X_1', 'Y_0'])})")
    second = NETWORK.format("(declare-input X float32 [1,2]) (declare-output Y real [])")
    second += "(assert (<= -1 X[0,0] 1)) (assert (<= -1 X [0, 1] 1))"
    assert read(f"{second}(assert {written(formula, ['X[0,0]', 'X[0,1]', 'Y'])})") == first
    cases = cases_of(first, NAMES.inputs)
    for point in points:
        assert any(meets(case, point) for case in cases) == truth(formula, point)


@given(st.lists(st.decimals(-1e6, 1e6, places=20), min_size=2, max_size=2).map(sorted))
def test_a_box_is_rounded_outward_for_proofs_and_inward_for_counterexamples(read, ends):
    (case,) = cases_of(
        read(f"{DECLARED}(assert (<= {ends[0]} X_0 {ends[1]})) (assert (= X_1 0))"), NAMES.inputs
    )
    box, (low, high) = case.box, map(Fraction, ends)
    assert Fraction(box.lower[0]) <= low < Fraction(np.nextafter(box.lower[0], np.inf))
    assert Fraction(box.upper[0]) >= high > Fraction(np.nextafter(box.upper[0], -np.inf))
    for inner in (box.inner_lower[0], box.inner_upper[0]):
        assert low <= box.between_floats.get(0, Fraction(inner)) <= high


def test_tensors_are_flattened_by_rows_and_joined_in_order(read):
    names = Names(7, 2)
    tensors = '(declare-input A real [2,3]) (declare-input B real [1]) (declare-output Y real [2] "action")'
    found = read(NETWORK.format(tensors) + "(assert (!= (- A[1,0] B[0] 2) (/ Y[1] 4)))", names)
    assert found.parts == (parse_condition("x3 - x6 - 2 != y1/4", names),)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").encode("utf-8-sig"),
        lambda text: text.replace(" ", "\xa0").encode(),
        lambda text: f"(set-logic QF_LRA)\n{text}(check-sat)".encode("cp1252"),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved(read, saved):
    text = BOUNDED + "(assert (>= Y_0 0.5))"
    assert read(saved(text)) == read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DECLARED + "(assert (<= X_0 1)", "line 4: this statement is never closed"),
        (DECLARED + "(assert (<= X_0 1)))", "line 4: expected a VNN-LIB statement"),
        (DECLARED + "\n(assert (<= X_2 1))", "line 5: 'X_2' is not declared"),
        (DECLARED + "(assert (<= X_0 1,5))", "line 4: .*comma"),
        (DECLARED + "(assert (<= X_0 inf))", "'inf' is not declared"),
        (DECLARED + "(assert (<= X_0 1e99999999))", "past the limit"),
        (DECLARED + "(assert (<= (sin X_0) 1))", "is not a number"),
        (DECLARED + "(assert (<= X_0 1) (<= X_1 1))", "one condition"),
        (DECLARED + "(assert (xor (<= X_0 1)))", "is not a condition"),
        (DECLARED + "(assert" + "(not" * 60, "nested more than 50"),
        (DECLARED + "(declare-const Y_1 Real)", "has 1 output, but the file declares more"),
        (DECLARED + "(declare-const X_0 Real)", "declared twice"),
        (DECLARED + "(declare-const x_0 Real)", "cannot place"),
        (DECLARED, "asserts nothing"),
        ("(declare-const X_0 Real) (assert (<= X_0 1))", "has 2 inputs, but the file declares 1"),
        ("(declare-const X_0 Int)", "type 'Int'"),
        ("(vnnlib-version <3.0>)", "version"),
        (NETWORK.format("(declare-input X real [2])") + "(assert (<= X[2] 0))", r"no element \[2\]"),
        (NETWORK.format("(declare-input X real [2])") * 2, "several networks"),
        (NETWORK.format('(declare-hidden H real [2] "h")'), "only inputs and outputs"),
        (NETWORK.format('(declare-input A real [1] "b") (declare-input B real [1] "a")'), "ONNX names"),
        (gzip.compress(b" " * 20_000_001), "limit of 20,000,000 bytes"),
        (gzip.compress(BOUNDED.encode())[:-9], "truncated"),
    ],
    ids=lambda each: each[-20:] if isinstance(each, str) else "gzip",
)
def test_bad_files(read, text, message):
    with pytest.raises(amite.InputError, match=f"property.vnnlib: .*{message}"):
        read(text)


WORDS = [*"()()()[],-*/", "assert", "and", "<=", "X_0", "1", "declare-network", "declare-input", "real"]


@given(st.sampled_from(["", DECLARED + "(assert (<= "]), st.lists(st.sampled_from(WORDS)).map(" ".join))
def test_any_file_is_read_or_refused_in_one_line(read, start, text):
    try:
        assert read(f"{start}{text}))").parts
    except amite.InputError as error:
        assert "\n" not in str(error)


def controller_property(limit):
    """Two boxes, of which only the second reaches a large output."""
    lines = [f"(declare-const X_{i} Real)" for i in range(INPUTS)] + ["(declare-const Y_0 Real)"]
    boxes = [
        " ".join(f"(>= X_{i} {-size}) (<= X_{i} {size})" for i in range(INPUTS)) for size in (0.001, 0.3)
    ]
    return "\n".join(
        [*lines, f"(assert (or (and {boxes[0]}) (and {boxes[1]})))", f"(assert (>= Y_0 {limit}))"]
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CONTROLLER, "net.onnx")
    Path("unsafe.vnnlib").write_text(controller_property(0.5))
    Path("safe.vnnlib.gz").write_bytes(gzip.compress(controller_property(50).encode()))
    return tmp_path


def test_a_plain_list_of_boxes_may_be_longer_than_a_product(read):
    listed = "".join(f"(and (<= {at} X_0 {at + 1}) (>= Y_0 {at}))" for at in range(4200))
    cases = cases_of(read(f"{DECLARED}(assert (<= 0 X_1 1))(assert (or {listed}))"), NAMES.inputs)
    assert [case.box.lower[0] for case in cases] == list(range(4200))


def test_lower_and_upper_narrow_a_files_boxes(folder):
    assert verify("net.onnx", "unsafe.vnnlib").verdict == "violated"
    assert verify("net.onnx", "unsafe.vnnlib", -0.001, 0.001).verdict == "holds"


def test_the_result_file(folder, capsys):
    result = Path("out/result.txt")
    assert main(["verify", "net.onnx", "--result", str(result), "unsafe.vnnlib"]) == 1
    verdict, values = result.read_text().split("\n", 1)
    pairs = re.fullmatch(r"\(((?:\([XY]_\d+ -?[\d.]+\)\s*)+)\)\n", values)[1]
    point = np.array(re.findall(r"X_\d+ ([^)]+)", pairs), float)
    assert verdict == "sat" and competition.replays(Path("net.onnx"), Path("unsafe.vnnlib"), point)
    assert not competition.replays(Path("net.onnx"), Path("unsafe.vnnlib"), 0 * point)
    for words, code, content in (
        (["safe.vnnlib.gz"], 0, "unsat\n"),
        (["absent.vnnlib"], 2, "error\n"),
        (["y0 <= y0**2 + 0.25", "--radius", "1", "--timeout", "0"], 3, "timeout\n"),
    ):
        assert main(["verify", "net.onnx", *words, "--result", str(result)]) == code
        assert result.read_text() == content
    assert main(["verify", "net.onnx", "safe.vnnlib.gz", "--result", "unsafe.vnnlib"]) == 2
    assert Path("unsafe.vnnlib").read_text() == controller_property(0.5)


@pytest.mark.parametrize(
    "listed",
    [
        "net.onnx,safe.vnnlib,30\n./net.onnx,unsafe.vnnlib\n",
        "\ufeffProperty; Network; note\r\n\r\nsafe.vnnlib; net.onnx; a, b\r\nunsafe.vnnlib; net.onnx;\r\n;;\r\n",
    ],
)
def test_a_list_of_instances(folder, capsys, listed):
    Path("instances.csv").write_bytes(listed.encode())
    assert main(["verify", "instances.csv", "--json", "--result", "out"]) == 1
    assert [row["verdict"] for row in json.loads(capsys.readouterr().out)] == ["holds", "violated"]
    assert [Path(f"out/{row}.txt").read_text().split()[0] for row in (1, 2)] == ["unsat", "sat"]


def test_a_bad_instance_costs_only_its_row(folder, capsys):
    Path("instances.csv").write_text("absent.onnx,safe.vnnlib\nnet.onnx,safe.vnnlib\n")
    assert main(["verify", "instances.csv"]) == 2
    printed = capsys.readouterr().out
    assert "1 error, 1 holds" in printed and "Row 1: absent.onnx: there is no such file" in printed
    assert main(["verify", "net.onnx"]) == 2 and "give a requirement" in capsys.readouterr().err


def test_the_benchmark_notices_a_wrong_verdict(folder, capsys):
    for recorded, code in (("sat", 0), ("unsat", 1)):
        Path("instances.csv").write_text(
            f"family,onnx,vnnlib,verdict\nown,net.onnx,unsafe.vnnlib,{recorded}\n"
        )
        assert competition.main([".", "--csv", "rows.csv"]) == code
        assert "1 of 1" in capsys.readouterr().out and "violated" in Path("rows.csv").read_text()


@pytest.mark.skipif(
    not competition.DEFAULT_FOLDER.is_dir(), reason="the instances are not beside this checkout"
)
def test_the_first_instance_of_each_family(capsys):
    assert competition.main(["--every", "1000", "--without", "lsnc", "--timeout", "10"]) == 0
    assert re.search(r"all +7 +7 +0 +0 +0 +(\d) of \1 ", capsys.readouterr().out)
