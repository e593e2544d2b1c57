"""One market day from end to end."""
