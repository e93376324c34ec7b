import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from fracdyn import _core

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=list(_core.instruction_sets()))
def instruction_set(request, monkeypatch):
    """Runs a test with each instruction set that this processor has."""
    monkeypatch.setenv("FRACDYN_ISA", request.param)
    return request.param


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
