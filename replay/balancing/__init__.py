"""How well supply met demand from minute to minute, and what that cost. docs/balancing.md has the rules.

Everything here takes frames whose index is the start of each period, on the market's clock.
"""
