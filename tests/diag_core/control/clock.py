"""A context whose clock the test turns, to try one part of a controller alone."""

from random import Random
from types import SimpleNamespace

from diag_core.control.context import Context


class ManualContext(Context):
    def __init__(self, now=1000.0):
        self.clock, self.notices = now, []
        clock = SimpleNamespace(monotonic=lambda: self.clock, time=float)
        super().__init__(clock, Random(0).randbytes, self.notices.append)

    def advance(self, seconds):
        end = self.clock + seconds
        while (deadline := self.deadline()) is not None and deadline <= end:
            self.clock = max(self.clock, deadline)
            self.run()
        self.clock = end

    def stall(self, seconds):
        self.sleep(0)
        self.clock += seconds
        self.run()

    def complete(self, coroutine):
        task = self.spawn(coroutine)
        while not task.is_done:
            self.clock = max(self.clock, self.deadline())
            self.run()
        if task.error:
            raise task.error
        return task.result
