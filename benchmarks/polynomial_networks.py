"""Polynomial networks for the real controllers: their degrees, and the proof against what onnxruntime shows.

python -m benchmarks.polynomial_networks [--match _x4] [--timeout 10] [--max-error 0.01]
python -m benchmarks.polynomial_networks --encrypted     (needs tenseal)
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import onnxruntime

import amite_core as amite
from amite_core import text
from amite_core.checks import Floats
from amite_core.polynomials.model import PolynomialModel

from .cases import Case, load_cases

SAMPLES = 4096
EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "controller.onnx"


def trial_inputs(result: PolynomialModel, lower: Floats, upper: Floats) -> Floats:
    """The worst that the search found, then random ones."""
    random = np.random.default_rng(1).uniform(lower, upper, (SAMPLES, len(lower)))
    return np.vstack([result.worst_inputs, random])[:SAMPLES]


def in_onnxruntime(result: PolynomialModel, x: Floats) -> Floats:
    with tempfile.TemporaryDirectory() as folder:
        result.to_onnx(path := Path(folder) / "polynomial.onnx")
        return np.asarray(onnxruntime.InferenceSession(path).run(None, {"x": x})[0])


def measure(case: Case, max_error: float | None, timeout: float) -> tuple[object, ...]:
    # A saturated output has no width to speak of.
    width, start = np.maximum(case.attained_upper - case.attained_lower, 1e-4), time.process_time()
    result = amite.replace_activations(
        case.net,
        case.lower,
        case.upper,
        max_error=max_error,
        max_deviation=None if max_error else width / 100,
        timeout=timeout,
    )
    seconds, x = time.process_time() - start, trial_inputs(result, case.lower, case.upper)
    seen = np.abs(in_onnxruntime(result, x) - case.net(x)).max(axis=0)
    # The proof is for real arithmetic, and both runs round.
    if (seen > result.deviation + 1e-12).any():
        raise SystemExit(f"{case.name}: onnxruntime shows {seen}, past the proved {result.deviation}")
    ratios = (result.deviation / width).max(), (result.deviation / np.maximum(seen, 1e-12)).max()
    degrees = " ".join(map(str, result.degrees))
    return case.name, degrees, result.depth, f"{ratios[0]:.3%}", f"{ratios[1]:.2f}", f"{seconds:.1f}"


def encrypted() -> None:
    """The recipe of docs/polynomials.md."""
    import tenseal

    net, lower, upper = amite.load_network(EXAMPLE), -np.ones(2), np.ones(2)
    result = amite.replace_activations(net, lower, upper, max_deviation=0.01)
    x, start = trial_inputs(result, lower, upper), time.process_time()
    context = tenseal.context(tenseal.SCHEME_TYPE.CKKS, 32768, -1, [60, *[40] * result.depth, 60])
    context.global_scale = 2**40
    answer = result.evaluate(tenseal.ckks_tensor(context, x[:, None, :], batch=True))
    y = np.reshape(answer.decrypt().tolist(), (len(x), -1))
    print(result)
    print(
        f"{len(x):,} encrypted samples in {time.process_time() - start:.0f} CPU s: at most "
        f"{np.abs(y - result(x)).max():.2g} from the plain run, and {np.abs(y - net(x)).max():.4g} from the original."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--match", nargs="+", default=["_x4"], help="parts of the cases' names")
    parser.add_argument("--timeout", type=float, default=10)
    parser.add_argument("--max-error", type=float, help="in place of 1%% of each output's width")
    parser.add_argument("--encrypted", action="store_true", help="run the example controller under CKKS")
    options = parser.parse_args()
    if options.encrypted:
        encrypted()
        return
    rows = []
    for case in load_cases():
        if case.kind == "real" and any(part in case.name for part in options.match):
            try:
                rows.append(measure(case, options.max_error, options.timeout))
            except amite.TooLargeError as refusal:
                print(f"{case.name}: {refusal}")
    print(text.table(("case", "degrees", "depth", "proved/width", "proved/seen", "CPU s"), rows))


if __name__ == "__main__":
    main()
