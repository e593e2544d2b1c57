"""The rule that decides which units are on line. Tags name equations in docs/day-ahead.md."""
