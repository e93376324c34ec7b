"""Equilibria, their stability and their bifurcations. Private."""
