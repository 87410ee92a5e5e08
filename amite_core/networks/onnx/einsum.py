"""Einsum, as matrix products and a sum. A term is a string with one letter for each axis."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..lowering import tensors
from ..lowering.elementwise import Value


def einsum(*operands: Value, equation: str) -> Value:
    terms, wanted = _terms(equation, operands)
    result, held = operands[0], terms[0]
    for at in range(1, len(operands)):
        result, held = _contracted(result, held, operands[at], terms[at], wanted + "".join(terms[at + 1 :]))
    rest = _distinct(each for each in held if each not in wanted)
    return tensors.total(_arranged(result, held, wanted + rest), range(-len(rest), 0))


def _terms(equation: str, operands: Sequence[Value]) -> tuple[list[str], str]:
    """Of the operands and of the result. Digits name the axes of an ellipsis, counted from the right."""
    given, arrow, wanted = equation.replace(" ", "").partition("->")
    terms, longest = [], ""
    for term, operand in zip(given.split(","), operands, strict=True):
        digits = "9876543210"[10 - len(operand.shape) + len(term.replace("...", "")) :]
        terms.append(term.replace("...", digits))
        longest = max(longest, digits, key=len)
    if not arrow:
        wanted = "..." + "".join(sorted(each for each in given if each.isalpha() and given.count(each) == 1))
    return terms, wanted.replace("...", longest)


def _contracted(a: Value, a_term: str, b: Value, b_term: str, needed: str) -> tuple[Value, str]:
    summed = _distinct(each for each in a_term if each in b_term and each not in needed)
    outer = _distinct(each for each in a_term if each not in summed)
    own = _distinct(each for each in b_term if each not in a_term)
    a, b = _arranged(a, a_term, outer + summed), _arranged(b, b_term, outer + summed + own)
    length = math.prod(a.shape[len(outer) :])
    rows = tensors.reshape(a, (*a.shape[: len(outer)], 1, length))
    product = tensors.matmul(rows, tensors.reshape(b, (*b.shape[: len(outer)], length, -1)))
    return tensors.reshape(product, (*product.shape[:-2], *b.shape[len(a.shape) :])), outer + own


def _arranged(value: Value, term: str, order: str) -> Value:
    """With its axes in this order: of size one where it has no such axis, and the diagonal where it has two."""
    shape = [value.shape[term.index(each)] if each in term else 1 for each in order]
    grids = np.indices(shape, sparse=True)
    return value.moved(lambda values: values[tuple(grids[order.index(each)] for each in term)].reshape(shape))


def _distinct(letters: Iterable[str]) -> str:
    return "".join(dict.fromkeys(letters))
