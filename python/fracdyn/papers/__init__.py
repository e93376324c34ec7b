"""The figures and claims of the five articles, computed again. Private."""
