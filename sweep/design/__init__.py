"""The design: turns a range of cell numbers into rows of inputs on demand."""
