"""The time that a question has."""

import math
import time
from collections.abc import Callable

from .. import checks


class Clock:
    """It starts when it is made. It ends after ``seconds``, or once ``stop()`` is true, and then stays ended."""

    def __init__(self, seconds: float = math.inf, stop: Callable[[], bool] | None = None) -> None:
        self.seconds, self._stop, self._start = seconds, stop, time.perf_counter()
        self.ending = ""

    @classmethod
    def checked(cls, timeout: float | None, stop: Callable[[], bool] | None = None) -> "Clock":
        if timeout in (None, math.inf):
            return cls(math.inf, stop)
        return cls(checks.positive_number("timeout", timeout, or_zero=True), stop)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def left(self) -> float:
        return max(self.seconds - self.elapsed, 0.0)

    def part(self, seconds: float) -> "Clock":
        """For one step of the work, from now on."""
        return Clock(min(seconds, self.left), self._stop)

    def expired(self) -> bool:
        """If so, ``ending`` says why: "interrupted" or "timeout"."""
        if not self.ending:
            if self._stop and self._stop():
                self.ending = "interrupted"
            elif self.elapsed >= self.seconds:
                self.ending = "timeout"
        return bool(self.ending)
