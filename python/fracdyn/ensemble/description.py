"""A sweep's arguments as plain data: enough, with its coordinates, to repeat it."""

from typing import Any

from fracdyn.ensemble.plan import Plan


def describe(plan: Plan) -> dict[str, Any]:
    """Stores hold this, so a change here needs a new store format."""
    model, options = plan.model, plan.options
    solver: dict[str, Any] = {"method": options.method}
    if options.method == "radau":
        solver |= {"rtol": options.rtol, "atol": list(options.atol), "max_steps": options.max_steps}
        if options.steps:
            solver["max_step"] = options.max_step
    else:
        solver |= {"h": options.h, "history": options.history}
        if options.method == "pece":
            solver["correctors"] = options.correctors
        if options.history == "short":
            solver["memory"] = options.window * options.h
    return {
        "model": model.name,
        "equations": [list(pair) for pair in model.equations.items()],
        "params": dict(model.params),
        "nonnegative": model.nonnegative,
        "t_span": [options.t0, options.t1],
        "y0": list(plan.problem.initial[0]),
        "dy0": list(map(list, plan.problem.initial[1:])),
        "order": list(plan.problem.orders),
        "options": solver,
        "vary": list(plan.varied),
        "grid": plan.grid,
        "transient": plan.transient,
        "extrema": plan.extrema,
    }
