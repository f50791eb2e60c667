"""One model of each family, but for the dearest. `make soak` has the rest."""

import pytest

from soak import summary
from soak.families import FAMILIES
from soak.trials import RIGHT, Case

DEAR = ("endless_in_time", "endless_queues", "ordered_phases")


@pytest.mark.parametrize("family", [pytest.param(x, marks=pytest.mark.slow if x in DEAR else ()) for x in FAMILIES])
def test_no_answer_is_wrong(family):
    case = Case(family, 0)
    results = [case.ask(number) for number in range(len(case.questions))]
    assert not [summary.described(result) for result in results if summary.is_fault(result)]
    assert sum(result.status == RIGHT for result in results) > len(results) * 2 / 3
