"""Other ways to do the same work. Each is tuned to its problem, and must keep the promised accuracy."""
