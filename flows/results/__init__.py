"""A run's folder, opened for an analyst."""
