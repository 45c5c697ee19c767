"""Reading users' formulas."""
