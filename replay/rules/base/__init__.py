"""What a rule is, and the parts that rules are built from."""
