"""The bench's clock, which skips ahead without an event."""

from sartwin.instruments.sim.core.environment import BenchEnvironment


def test_simpy_takes_its_time_from_the_private_attribute_that_skip_sets():
    env = BenchEnvironment()
    env.blocking = True
    assert env.skip(2.0)
    env.timeout(1.0)
    assert (env.now, env.peek()) == (2.0, 3.0), "SimPy's clock is not `_now`, so BenchEnvironment.skip must change"


def test_the_clock_skips_only_in_a_blocking_call_and_never_past_an_event():
    env = BenchEnvironment()
    env.timeout(1.0)
    assert not env.skip(0.5)
    env.blocking = True
    assert (env.skip(0.5), env.skip(0.5), env.now) == (True, False, 0.5)
