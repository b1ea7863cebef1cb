"""A table to quantities: which column, unit, clock and sign."""
