"""The one way into the core."""

from collections.abc import Callable

from fracdyn import _core
from fracdyn.common.machine import instruction_set
from fracdyn.integrate.problem import Members, Problem
from fracdyn.modeling.internal import native_system
from fracdyn.modeling.model import Model

Poll = Callable[[float], None] | None


def core_system(problem: Problem, in_lanes: bool) -> _core.System | _core.UserSystem:
    if isinstance(problem.system, Model):
        jacobian = not problem.options.is_explicit
        return native_system(problem.system, jacobian=jacobian, lanes=in_lanes)
    return problem.system.native(len(problem.states))


def run_batch(
    problem: Problem, members: Members, poll: Poll, *, in_lanes: bool = False, **kept: float
) -> _core.Batch:
    """`kept` sets fields of the core's settings that say what to keep."""
    options = problem.options
    settings = options.settings(options.history_for(members.orders.max(), in_lanes=in_lanes))
    for name, value in kept.items():
        setattr(settings, name, value)
    batch = _core.Batch(settings, *members)
    batch.run(core_system(problem, in_lanes), instruction_set(), in_lanes, poll)
    return batch
