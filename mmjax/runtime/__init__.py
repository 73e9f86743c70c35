"""Compiled programs, the arrays that they take, and the machine that runs them."""
