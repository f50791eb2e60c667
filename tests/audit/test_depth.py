"""How far a claim about an endless chain is followed."""

import derive


def test_a_small_bound_on_a_probability_is_not_a_distant_breakpoint():
    assert derive.check("mm1", "P(n) > 1/10^50").verdict == "refuted"
