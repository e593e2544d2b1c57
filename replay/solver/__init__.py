"""Pyomo to a matrix, HiGHS in place, rows added on the way, and other solvers. No market is known here."""
