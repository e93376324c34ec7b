"""How equilibria change with a parameter."""
