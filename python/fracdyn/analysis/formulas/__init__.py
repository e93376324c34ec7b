"""Closed forms, and the basic reproduction number."""
