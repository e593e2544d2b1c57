"""How numbers are worded, and how files are written."""
