"""Statistics of monthly rows: roll rates, vintages and each month's values."""
