"""One day of the store as arrays. Nothing here solves anything, or reads a published price."""
