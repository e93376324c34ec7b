"""One run: checking its arguments, solving it and holding its result. Private."""
