from types import SimpleNamespace

from diag_core.control.scheduler import Flag, Lock, Scheduler


class Rig(Scheduler):
    def __init__(self):
        self.clock = 0.0
        super().__init__(SimpleNamespace(monotonic=lambda: self.clock, time=float))

    def run_to(self, end):
        while (deadline := self.deadline()) is not None and deadline <= end:
            self.clock = max(self.clock, deadline)
            self.run()
        self.clock = end


def test_stalled_time_does_not_count_toward_a_timeout():
    rig = Rig()
    flag = Flag(rig)
    waiting = rig.spawn(flag.wait_awake(1.0))
    rig.run_to(0.1)
    rig.clock = 30.0
    rig.run()
    assert not waiting.is_done
    assert rig.awake_time() < 1
    flag.set()
    rig.run()
    assert waiting.result is True


def test_with_no_stall_a_timeout_is_exact():
    rig = Rig()
    waiting = rig.spawn(Flag(rig).wait_awake(1.0))
    rig.run_to(0.99)
    assert not waiting.is_done
    rig.run_to(1.0)
    assert (waiting.is_done, waiting.result, rig.awake_time()) == (True, False, 1.0)


def test_a_lock_is_given_in_order_even_if_a_holder_fails():
    rig, order = Rig(), []
    lock = Lock(rig)

    async def hold(name):
        async with lock:
            order.append(name)
            await rig.sleep(1)
            assert name != "first"

    first, *_ = [rig.spawn(hold(name)) for name in ("first", "second", "third")]
    rig.run_to(1.5)
    assert (order, len(lock)) == (["first", "second"], 2)
    assert isinstance(first.error, AssertionError)
