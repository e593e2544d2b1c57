"""Who pays and who is paid, in both markets. docs/settlement.md gives the rules."""
