"""Learn a market's congestion from its published days, and give it to the engine as input tables."""
