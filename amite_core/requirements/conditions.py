"""Inequalities between terms, joined by "and" and "or"."""

from dataclasses import dataclass

from .terms import Exact, Term, total


@dataclass(frozen=True)
class Inequality:
    """margin > 0 if ``strict``, and otherwise margin ≥ 0."""

    margin: Term
    strict: bool


@dataclass(frozen=True)
class AllOf:
    parts: tuple["Condition", ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple["Condition", ...]


Condition = Inequality | AllOf | AnyOf

COMPARISONS = ("<=", ">=", "<", ">", "==", "!=")


def compare(left: Term | Exact, sign: str, right: Term | Exact) -> Condition:
    if sign == "==":
        return AllOf((compare(left, "<=", right), compare(left, ">=", right)))
    if sign == "!=":
        return negated(compare(left, "==", right))
    greater, lesser = (left, right) if sign[0] == ">" else (right, left)
    return Inequality(total([(greater, 1), (lesser, -1)]), strict=len(sign) == 1)


def negated(condition: Condition) -> Condition:
    if isinstance(condition, Inequality):
        return Inequality(-condition.margin, not condition.strict)
    return (AnyOf if isinstance(condition, AllOf) else AllOf)(tuple(map(negated, condition.parts)))
