"""Helpers that every layer uses. Private."""
