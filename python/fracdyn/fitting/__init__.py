"""Derivatives of solutions, and fits to data."""
