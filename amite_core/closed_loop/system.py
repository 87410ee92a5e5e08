"""A closed loop as checked graphs and exact numbers.

A vector of the loop is its states, then its parameters, and then, once the controller has acted, its controls.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..archives import reading
from ..arithmetic.formulas import BALLS, float_above, float_below, precision
from ..bounding.problem import within_limits
from ..checks import Floats
from ..errors import InputError, TooLargeError
from ..networks.graph import Graph, Input
from ..networks.loading import as_network, load_network
from ..networks.network import Network
from ..requirements.expressions import parse_term
from ..requirements.lowering import lower
from ..requirements.terms import Term, variable
from .document import formula, interval, mapping, number, read_document, sequence, under
from .requirement import Requirement

MAX_NAMES = 100
MAX_STEPS = 100_000
_NEEDED = ("controller", "inputs", "controls", "initial", "steps", "require")
_KEYS = (*_NEEDED, "derivatives", "next", "period", "parameters")


@dataclass(frozen=True, eq=False)
class System:
    controller: Network
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    variables: tuple[Term, ...]
    # From states and parameters to the controller's inputs; from those two and its outputs to a whole vector.
    sensors: Graph
    actuators: Graph
    # The derivative, or the next value, of each state and parameter.
    dynamics: tuple[Term, ...]
    discrete: bool
    initial: tuple[tuple[Fraction, Fraction], ...]
    period: Fraction
    steps: int
    requirements: tuple[Requirement, ...]

    def graph(self, terms: Sequence[Term]) -> Graph:
        """From a whole vector."""
        vector = Input(len(self.variables))
        return Graph(vector, lower(terms, {vector: self.variables}))

    def box(self, inner: bool = False) -> tuple[Floats, Floats]:
        """The initial box, rounded outwards, or inwards. An interval that holds no float64 comes out reversed."""
        roundings = (float_above, float_below) if inner else (float_below, float_above)
        with precision(4096):
            low, high = (
                np.array([rounded(BALLS.number(end)) for end in ends])
                for rounded, ends in zip(roundings, zip(*self.initial, strict=True), strict=True)
            )
        return low, high


def read_system(problem: Any, outputs: Any = None, arithmetic: str | None = None) -> System:
    def controller(source: Any, folder: Path) -> Network:
        if isinstance(source, str | os.PathLike):
            network = load_network(folder / Path(str(source).replace("\\", "/")).expanduser(), outputs)
        elif outputs is None:
            network = as_network(source)
        else:
            raise InputError("outputs are chosen among those of a file; leave them out")
        return within_limits(network if arithmetic is None else network.with_arithmetic(arithmetic))

    if isinstance(problem, Mapping):
        return _system(problem, lambda source: controller(source, Path()))
    if not isinstance(problem, str | os.PathLike):
        raise InputError(f"expected a problem's file or a dictionary, not {type(problem).__name__}")
    with reading(problem) as file:
        return _system(read_document(file), lambda source: controller(source, file.parent))


def _system(document: Any, load: Callable[[Any], Network]) -> System:
    given = mapping(document, _KEYS)
    discrete = "next" in given
    if discrete == ("derivatives" in given):
        raise InputError("give the plant as either 'derivatives' or, in discrete time, 'next'")
    plant = "next" if discrete else "derivatives"
    if missing := [key for key in (*_NEEDED, *["period"] * (not discrete)) if key not in given]:
        raise InputError(f"add {' and '.join(map(repr, missing))} to the problem")
    names: dict[str, Term] = {}
    laws, parameters = _declared(given, plant, names), _declared(given, "parameters", names)
    carried = dict(names)
    controls = _declared(given, "controls", names)
    with under("controller"):
        controller = load(given["controller"])
    with under("inputs"):
        inputs = [parse_term(formula(each), carried) for each in sequence(given["inputs"])]
        if len(inputs) != controller.inputs:
            raise InputError(f"the controller takes {controller.inputs}, not {len(inputs)}; give one each")
    outputs = {f"y{index}": variable(f"<y{index}>") for index in range(controller.outputs)}
    with under(f"controls (the controller has {len(outputs)} output{'s' * (len(outputs) > 1)})"):
        held = _terms(controls, carried | outputs)
    with under(plant):
        dynamics = _terms(laws, names) + [names[name] * int(discrete) for name in parameters]
    with under("initial"):
        initial = _intervals(mapping(given["initial"], laws, "state"), laws)
    with under("parameters"):
        initial += _intervals(parameters, parameters)
    period, steps = _clock(given)
    with under("require"):
        requirements = [
            Requirement.read(each, names, period, steps, discrete) for each in sequence(given["require"])
        ]
        if not requirements:
            raise InputError("it is empty; give at least one of inside, outside and always")
    before, after = Input(len(carried)), Input(len(carried) + len(outputs))
    kept = list(carried.values())
    return System(
        controller,
        tuple(laws),
        tuple(parameters),
        tuple(names.values()),
        Graph(before, lower(inputs, {before: kept})),
        Graph(after, lower(kept + held, {after: [*kept, *outputs.values()]})),
        tuple(dynamics),
        discrete,
        tuple(initial),
        period,
        steps,
        tuple(requirements),
    )


def _declared(given: dict[str, Any], key: str, names: dict[str, Term]) -> dict[str, Any]:
    """The section under this key, whose names join ``names``."""
    with under(key):
        section = mapping(given.get(key))
        if not section and key != "parameters":
            raise InputError("it is empty; give at least one 'name: formula'")
        for name in section:
            if name in names or not name.isidentifier():
                fault = "is named twice" if name in names else "is no name of letters, digits and _"
                raise InputError(f"{name!r} {fault}; rename it")
            names[name] = variable(name)
        if len(names) > MAX_NAMES:
            raise TooLargeError(f"the limit is {MAX_NAMES} states, parameters and controls in all")
    return section


def _terms(formulas: dict[str, Any], names: dict[str, Term]) -> list[Term]:
    terms = []
    for name, value in formulas.items():
        with under(name):
            terms.append(parse_term(formula(value), names))
    return terms


def _intervals(given: dict[str, Any], names: Mapping[str, Any]) -> list[tuple[Fraction, Fraction]]:
    found = []
    for name in names:
        with under(name):
            low, high = interval(given[name]) if name in given else (None, None)
            if low is None or high is None:
                raise InputError("give it a finite interval, as [low, high]")
            found.append((low, high))
    return found


def _clock(given: dict[str, Any]) -> tuple[Fraction, int]:
    with under("period"):
        if (period := number(given.get("period", 1))) <= 0:
            raise InputError(f"it must be above zero, not {given['period']}")
    with under("steps"):
        if (steps := number(given["steps"])).denominator > 1 or not 1 <= steps <= MAX_STEPS:
            raise InputError(f"it must be a whole number from 1 to {MAX_STEPS:,}, not {given['steps']}")
    return period, int(steps)
