"""Values at a time where the states have no end, and the method `truncate`."""

import json

import pytest
from growing import batches, births, impatience, retrials, tandem

import derive


def texts(model, measures, **how):
    solved = model.chain().solve(None, measures, **how)
    return [solved.text(name) for name in measures]


def test_infinitely_many_servers_hold_a_poisson_number():
    model, mean = births("lambda", "n*mu", **{"lambda": 3, "mu": 2}), "(3/2*(1 - exp(-2)))"
    assert texts(model, ["mean(n)"], time=1, digits=20) == ["1.2969970751450809622"]
    own = ["mean(n^2)", "mean(2^n)", "total(n)", "diff(mean(n), mu)"]
    known = [f"{mean} + {mean}^2", f"exp({mean})", f"3/2 - {mean}/2", f"3/2*exp(-2) - {mean}/2"]
    assert texts(model, own, time=1) == texts(model, known)


def test_pure_births():
    found = texts(births("n", start=1), ["reach(n == 11)", "mean(n)"], time=3, digits=20)
    assert found == ["0.60008029397550770495", "20.085536923187667741"]


def test_the_falls_count_where_the_rises_grow():
    """The mean of births at n + 1 and deaths at 2n is 1 - exp(-t)."""
    assert texts(births("n + 1", "2*n"), ["mean(n)"], time=20, digits=12) == ["0.999999997939"]


@pytest.mark.parametrize("model", [retrials, impatience])
def test_chains_with_phases_agree_with_long_finite_ones(model):
    measures = ["mean(n)", "total(n, n > 3)", "reach(n == 4)", "at(mean(n), 1/2) + time_to(n == 2)"]
    assert texts(model(), measures, time=2) == texts(model(60), measures, time=2)


def test_geometric_batches():
    assert texts(batches(), ["mean(n)"], time=1) == texts(batches(), ["(1 - exp(-4))/2"])


def test_a_time_inside_a_measure_meets_the_long_run():
    model = births("3", "2*n")
    assert texts(model, ["1 - at(mean(n), 1)/mean(n)"]) == texts(model, ["exp(-2)"])


def test_the_distribution_at_a_time():
    solved = births("1").chain().solve(time=1, distribution=True)
    assert solved.to_json()["distribution"][2]["probability"] == solved.text("exp(-1)/2")


def test_an_explosion_is_named():
    model = births("n^2", start=1)
    with pytest.raises(derive.InputError, match="the chain explodes"):
        texts(model, ["prob(n == 1)"], time=1)
    assert texts(model, ["1 - reach(n == 2)"], time=1) == texts(model, ["exp(-1)"])
    with pytest.raises(derive.LimitError, match="may explode"):
        texts(births("n^(3/2)", start=4), ["prob(n == 4)"], time=3)


def test_two_endless_variables_have_values_at_a_time():
    first = derive.load("mm1").chain().solve({"lambda": 1, "mu": 4}, "L", time="1/2").text("L")
    assert texts(tandem(), ["mean(i)"], time="1/2") == [first]


def test_their_long_run_is_refused_with_the_way_on():
    """A product form gives means, and no passage times."""
    with pytest.raises(derive.LimitError, match=r"state\.j: neither it nor i has an end.*--method truncate"):
        texts(tandem(), ["time_to(i > 3)"])
    assert tandem().check("time_to(i > 3) == 1").verdict == "undecided"


def test_truncation_is_marked_wherever_it_shows():
    """By Jackson's theorem the mean is 1/3 + 1/4."""
    solved = tandem().chain().solve(None, "mean(i + j)", method="truncate", digits=8)
    assert solved.text("mean(i + j)") == "0.58333333"
    assert solved.truncated
    assert solved.to_json()["certified"] is False
    assert all("not certified" in text for text in (repr(solved), str(solved), solved._repr_markdown_()))


def test_truncation_on_request(run):
    found = json.loads(run("solve", "mm1", "L", "--method", "truncate", "--time", "1,2", "--json").out)
    assert found["certified"] is False
    assert found["measures"]["L"][1] == derive.load("mm1").chain().solve(time=2).text("L")
    listed = derive.load("mm1").chain().solve(method="truncate", distribution=True, digits=6).to_json()["distribution"]
    assert listed[3]["probability"] == "0.0625000"
    with pytest.raises(derive.InputError, match="no exact values"):
        derive.load("mm1").chain().solve(method="truncate", exact=True)
