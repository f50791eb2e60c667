"""The laws of times and counts: `families` has their formulas, and `enclosures` the values that have none."""

from derive.language.laws.families import FAMILIES, Family, family, law_of
from derive.language.laws.measures import closed, conditions, measure, put_laws, written_out

__all__ = ["FAMILIES", "Family", "closed", "conditions", "family", "law_of", "measure", "put_laws", "written_out"]
