"""Where the equilibria are."""
