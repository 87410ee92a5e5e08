"""A network's inputs and outputs as variables, and what typed text calls them."""

import re
from collections.abc import Iterator, Mapping

from .terms import Term, variable

_SPELLING = re.compile(r"([xy])(?:_?([0-9]{1,9})|\[([0-9]{1,9})\])?", re.IGNORECASE)


class Names(Mapping[str, Term]):
    """x0, x1, … and y0, y1, …, also spelt x_0, X_0 or x[0]. A lone input or output needs no number."""

    def __init__(self, inputs: int, outputs: int) -> None:
        self.inputs = [variable(f"x{index}") for index in range(inputs)]
        self.outputs = [variable(f"y{index}") for index in range(outputs)]

    def __getitem__(self, name: str) -> Term:
        if found := _SPELLING.fullmatch(name):
            variables, number = self.inputs if found[1] in "xX" else self.outputs, found[2] or found[3]
            if int(number) < len(variables) if number else len(variables) == 1:
                return variables[int(number or 0)]
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return map(str, self.inputs + self.outputs)

    def __len__(self) -> int:
        return len(self.inputs) + len(self.outputs)
