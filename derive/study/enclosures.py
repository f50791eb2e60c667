from derive.solve.enclosures import REAL, Enclosing, Enclosure, Unfit, number, numbers, watched

__all__ = ["REAL", "Enclosing", "Enclosure", "Unfit", "number", "numbers", "watched"]
