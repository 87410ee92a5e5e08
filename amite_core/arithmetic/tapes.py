"""Recording a user's formula, so that a proof is about the formula as it stands and no table can go stale."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .formulas import ARRAYS, FUNCTIONS, Formula


@dataclass(frozen=True)
class Tape:
    """A formula as it stood when it was recorded, with the numbers that it used. Equal tapes are equal formulas.

    Each step is a name and the places of its arguments, or a constant; place 0 is v.
    """

    steps: tuple[tuple[str, Any], ...]
    result: int

    def __call__(self, v: Any, m: Any) -> Any:
        values = [v]
        for name, given in self.steps:
            if name in ("literal", "number", "pi"):
                values.append(given if name == "literal" else m.pi if name == "pi" else m.number(given))
            else:
                function = getattr(m if name in FUNCTIONS else operator, name)
                values.append(function(*[values[place] for place in given]))
        return values[self.result]


class _Recorder:
    """Stands for m while a formula is recorded."""

    def __init__(self) -> None:
        self.steps: list[tuple[str, Any]] = []

    @property
    def pi(self) -> "_Recorded":
        return self._step("pi", None)

    def number(self, value: Any) -> "_Recorded":
        return self._step("number", Fraction(value.item() if hasattr(value, "item") else value))

    def __getattr__(self, name: str) -> Callable[[Any], "_Recorded"]:
        if name not in FUNCTIONS:
            raise AttributeError(f"m has no function {name}")
        return lambda v: self.call(name, v)

    def call(self, name: str, *arguments: Any) -> "_Recorded":
        recorded = [each if isinstance(each, _Recorded) else self._constant(each) for each in arguments]
        return self._step(name, tuple(each.place for each in recorded), any(each.varies for each in recorded))

    def _constant(self, value: Any) -> "_Recorded":
        # A NumPy scalar would take a power series for a list, so it becomes a plain number.
        value = value.item() if hasattr(value, "item") else value
        return self._step("literal", value) if isinstance(value, int | float) else self.number(value)

    def _step(self, name: str, given: Any, varies: bool = False) -> "_Recorded":
        self.steps.append((name, given))
        return _Recorded(self, len(self.steps), varies)


def _recording(name: str, reflected: bool = False) -> Callable[..., "_Recorded"]:
    return lambda self, *other: self.recorder.call(name, *((*other, self) if reflected else (self, *other)))


class _Recorded:
    """Stands for a value. It cannot be compared: on a power series, a branch would pick a side unnoticed."""

    __array_ufunc__ = None

    def __init__(self, recorder: _Recorder, place: int, varies: bool) -> None:
        self.recorder, self.place, self.varies = recorder, place, varies

    def _refuse(self, *_: object, **__: object) -> Any:
        raise TypeError("v cannot be compared or converted")

    def __float__(self) -> float:
        if self.varies:
            self._refuse()
        return float(Tape(tuple(self.recorder.steps), self.place)(np.float64("nan"), ARRAYS))

    __add__, __sub__, __mul__, __truediv__, __pow__, __neg__, __pos__ = map(
        _recording, ("add", "sub", "mul", "truediv", "pow", "neg", "pos")
    )
    __radd__, __rsub__, __rmul__, __rtruediv__ = (
        _recording(name, reflected=True) for name in ("add", "sub", "mul", "truediv")
    )
    __bool__ = __eq__ = __ne__ = __array__ = _refuse


def record(formula: Formula) -> Tape:
    """Raises unless the formula is one smooth expression in v."""
    if isinstance(formula, Tape):
        return formula
    recorder = _Recorder()
    result = formula(_Recorded(recorder, 0, True), recorder)
    if not isinstance(result, _Recorded) or not result.varies:
        raise TypeError("the result does not depend on v (write a constant c as 0 * v + c)")
    return Tape(tuple(recorder.steps), result.place)
