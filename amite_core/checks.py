"""Validation of users' arguments."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats = NDArray[np.float64]


def whole_number(name: str, value: object, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive_number(name: str, value: object, *, or_zero: bool = False) -> float:
    number = finite_number(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be {'zero or more' if or_zero else 'above zero'}, not {value!r}")
    return number


def choice(name: str, value: object, options: Iterable[str]) -> str:
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value).lower(), known, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise InputError(f"unknown {name} {value!r}{hint}; choose from {', '.join(known)}")


def real_array(name: str, values: ArrayLike) -> Floats:
    """A float64 copy of any array-like, torch tensors included."""
    if hasattr(values, "detach"):
        tensor = values.detach().cpu()
        values = (tensor if tensor.is_complex() else tensor.double()).numpy()
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None


def finite_array(name: str, values: ArrayLike) -> Floats:
    array = real_array(name, values)
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} has a NaN or infinite value at index {index}; every value must be finite")
    return array


def one_each(name: str, values: ArrayLike, inputs: int) -> Floats:
    """A bare number stands for every input."""
    array = finite_array(name, values)
    if array.ndim and array.size != inputs:
        raise InputError(f"the network has {inputs} inputs, but {name} gives {array.size}; give one each")
    return array.ravel() if array.ndim else np.full(inputs, array)


def sizes(name: str, values: ArrayLike, count: int, of: str, *, or_zero: bool = False) -> Floats:
    """A size for each of the inputs or outputs, from one number or one each."""
    array = finite_array(name, values).ravel()
    if array.size not in (1, count) or (array < 0 if or_zero else array <= 0).any():
        least = "of zero or more" if or_zero else "above zero"
        raise InputError(f"{name} must be one number {least}, or one for each of the {count} {of}")
    return np.broadcast_to(array, count).copy()


def box(lower: ArrayLike, upper: ArrayLike, inputs: int) -> tuple[Floats, Floats]:
    """The corners of an input box."""
    low, high = one_each("lower", lower, inputs), one_each("upper", upper, inputs)
    if (low > high).any():
        index = int(np.argmax(low > high))
        raise InputError(f"lower is above upper for input {index} ({low[index]} > {high[index]}); swap them")
    return low, high


def samples(name: str, values: Floats, columns: int) -> Floats:
    """``values`` as (samples, columns). A flat array is one sample, or many if there is one column."""
    if values.ndim <= 1 and (columns == 1 or values.size == columns):
        return values.reshape(-1, columns)
    if values.ndim != 2 or values.shape[1] != columns:
        raise InputError(f"{name} must have shape (samples, {columns}), not {values.shape}")
    return values


def as_list(name: str, value: Any) -> list[Any]:
    """A config value that may be one item, as a sweep gives it, or several."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not items:
        raise InputError(f"{name} is empty; give at least one value")
    return items
