"""A model: what the user declares, how it is loaded and checked, and what can be read off its equations."""
