"""Holds a run to the clock."""

import time


class Pacer:
    """Each step has until the next sample. A late one does not make those after it late."""

    def __init__(self) -> None:
        self.steps = self.missed = 0
        self._latest_s, self._due_s = 0.0, 0.0

    def start(self) -> None:
        self._due_s = time.monotonic()

    def wait(self, step_s: float) -> None:
        late_s = time.monotonic() - self._due_s - step_s
        self.steps, self.missed = self.steps + 1, self.missed + (late_s > 0)
        self._latest_s = max(self._latest_s, late_s)
        time.sleep(max(-late_s, 0))
        self._due_s += step_s + max(late_s, 0)

    def summary(self) -> str:
        return f"{self.missed} of {self.steps} missed, by {1000 * self._latest_s:.1f} ms at most"
