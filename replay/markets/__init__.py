"""Each market is a list of rules, and the loop that clears it."""
