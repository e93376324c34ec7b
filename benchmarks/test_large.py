"""Large systems, from their text or function to a first result."""

import numpy as np
import pytest

import fracdyn as fd
from conftest import seconds
from fracdyn.modeling.equations import typed_equations
from problems import ring


def all_pairs(count=300):
    weights = np.random.default_rng(0).uniform(0, 0.01, (count, count))
    sums = ("".join(f"-{w:.3f}*x{j}" for j, w in enumerate(row)) for row in weights)
    return fd.Model({f"x{i}": f"x{i}*(1 - x{i}{terms})" for i, terms in enumerate(sums)})


def shared_sum(count=300):
    total = "+".join(f"x{j}" for j in range(count))
    return fd.Model({f"x{i}": f"x{i}*(1 - x{i} - ({total})/{count})" for i in range(count)})


def network(count=500):
    weights = np.random.default_rng(0).normal(0, 0.8 / count**0.5, (count, count))
    names = [f"x{i}" for i in range(count)]
    return fd.Model.from_function(lambda t, y: np.tanh(weights @ y) - y + 0.1, names)


MODELS = {
    "a ring of 300 patches": lambda: ring(300),
    "a ring of 3,000": lambda: ring(3000),
    "300 species, all pairs": all_pairs,
    "300 equations that share a sum": shared_sum,
    "`from_function`, 500 by 500": network,
}


@pytest.mark.parametrize("name", MODELS)
def test_first_result(name, benchmark, cell):
    def run(model, end, **options):
        start = np.random.default_rng(0).uniform(0.1, 1, len(model.states))
        fd.solve(model, end, start, 0.85, t_eval=[end], **options)

    def first(end, **options):
        typed_equations.cache_clear()
        return f"{seconds(lambda: run(MODELS[name](), end, **options)):.2g} s"

    cell("large", name, with_1000_fixed_steps=first(5, h=0.005), to_a_tolerance=first(100))
    benchmark.pedantic(run, (MODELS[name](), 100), rounds=3, warmup_rounds=1)
    cell("large", name, the_same_again=f"{benchmark.stats.stats.min:.2g} s")
