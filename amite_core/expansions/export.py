"""An expansion as JSON and as LaTeX."""

import re

from .. import files
from .approximation import Approximation

FORMAT_NAME = "amite-expansion"
# Version 2 adds the kernel. The paper's is still written as version 1, which every release reads.
FORMAT_VERSIONS = (1, 2)


def to_json(expansion: Approximation) -> str:
    bound = expansion.error_bound()
    return files.to_json(
        {
            "format": FORMAT_NAME,
            "version": 1 if expansion.kernel == "taylor" else 2,
            "kernel": expansion.kernel,
            "activation": expansion.activation.name,
            "built_in": expansion.activation.built_in,
            "M": expansion.M,
            "V": expansion.V,
            "center": expansion.center,
            "digits": expansion.digits,
            "error_bound": {"lower": bound.lower, "upper": bound.upper, "rounding": bound.rounding},
            "coefficients": expansion.plain_floats(),
            "scaled_coefficients": expansion.scaled_coefficients,
            "chebyshev": expansion.chebyshev,
            "precise_coefficients": [str(each) for each in expansion.precise_coefficients],
        }
    )


def to_latex(expansion: Approximation, digits: int, scaled: bool) -> str:
    name = re.sub(r"[^A-Za-z0-9().,/+-]", r"\\_", expansion.activation.name)
    return rf"\operatorname{{{name}}}(v) \approx " + " ".join(latex_terms(expansion, digits, scaled))


def latex_terms(expansion: Approximation, digits: int, scaled: bool = False) -> list[str]:
    center = expansion.center
    variable = f"(v {'-' if center > 0 else '+'} {abs(center)!r})" if center else "v"
    if scaled:
        variable = f"({variable}/{expansion.V!r})"
    terms = []
    for power, coefficient in enumerate(
        expansion.precise_scaled() if scaled else expansion.precise_coefficients
    ):
        if coefficient:
            number = re.sub(r"e\+?(-?\d+)", r" \\times 10^{\1}", f"{coefficient.copy_abs():.{digits}g}")
            factor = ("", rf"\,{variable}", rf"\,{variable}^{{{power}}}")[min(power, 2)]
            terms.append(f"{'-' if coefficient < 0 else '+'} {number}{factor}")
    return [terms[0].removeprefix("+ "), *terms[1:]] if terms else ["0"]
