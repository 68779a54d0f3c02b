"""What every check is built from: its subject, budgets, refits and results."""
