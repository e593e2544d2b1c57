"""Commit a large fleet by prices (Lagrangian relaxation), without building the mixed-integer program.

Each row that ties units together is given a price, at which every unit chooses its own schedule. What they
choose costs no more than any commitment can, which proves the gap.
"""
