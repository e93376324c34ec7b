"""Many runs at once, and what is built on them. Private."""
