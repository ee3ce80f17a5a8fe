"""What monthly rows say of themselves: roll rates, vintages and monthly statistics."""
