"""Whether an equilibrium is stable."""
