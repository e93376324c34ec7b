"""The one way into the core."""

from collections.abc import Callable

from fracdyn import _core
from fracdyn.common.machine import instruction_set
from fracdyn.integrate.problem import Members, Problem
from fracdyn.integrate.user_system import explaining
from fracdyn.modeling.equations import Needs
from fracdyn.modeling.internal import native_system
from fracdyn.modeling.model import Model

Poll = Callable[[float], None] | None


def core_system(problem: Problem, isa: str, in_lanes: bool) -> _core.System | _core.UserSystem:
    system, options = problem.system, problem.options
    if not isinstance(system, Model):
        return system.native(len(problem.states))
    needs = Needs(not options.is_explicit, in_lanes, options.method == "radau", system.nonnegative)
    return native_system(system, isa, needs)


def run_batch(
    problem: Problem,
    members: Members,
    history: str,
    poll: Poll,
    in_lanes: bool = False,
    **kept: float,
) -> _core.Batch:
    """`kept` sets fields of the core's settings that say what to keep."""
    settings, isa = problem.options.settings(history), instruction_set()
    settings.nonnegative = problem.is_nonnegative
    for name, value in kept.items():
        setattr(settings, name, value)
    batch, system = _core.Batch(settings, *members), core_system(problem, isa, in_lanes)
    if isinstance(problem.system, Model):
        batch.run(system, isa, in_lanes, poll)
    else:
        with explaining(system, problem.options):
            batch.run(system, isa, in_lanes, poll)
    return batch
