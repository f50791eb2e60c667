"""Takács's formulas: general sizes, one clock of any law, and units that leave independently while it runs."""
