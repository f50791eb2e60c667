"""Sound reasoning on conditions in whole numbers: sizes, state variables and indices.

What a `Region` says is implied, or empty, is so. It may fail to see that something is.
"""

from derive.logic.branching import Branch, Inadmissible, Leaf, explore
from derive.logic.clauses import branches, negated, quotient, replaced
from derive.logic.pieces import Interval, cut, intervals, split, vanishes
from derive.logic.region import Region, at_most, compared

__all__ = [
    "Branch",
    "Inadmissible",
    "Interval",
    "Leaf",
    "Region",
    "at_most",
    "branches",
    "compared",
    "cut",
    "explore",
    "intervals",
    "negated",
    "quotient",
    "replaced",
    "split",
    "vanishes",
]
