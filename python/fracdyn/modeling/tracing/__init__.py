"""Reads a Python function as equations, by calling it with symbols."""
