from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import derive
from derive.solve import native
from derive.study.problem import Problem, pose
from derive.study.ranking import assess, compare

WU_AND_KE = {"S": "1..M", "R": "1..M", "V": "1..R"}
RATES = {"mu_v": "0..8", "mu_b": "0..8"}


def unit(**more):
    """One unit that fails at rate a and is mended at rate b, so that U = a/(a + b)."""
    moves = {"fail": {"when": "n == 0", "to": {"n": 1}, "rate": "a"}}
    moves["mend"] = {"when": "n == 1", "to": {"n": 0}, "rate": more.pop("repair", "b")}
    tables = {"sizes": {"k": 1}, "parameters": {"a": 1, "b": 2}, "measures": {"U": "prob(n == 1)"}}
    return derive.Model(state={"n": "0..1"}, transitions=moves, **tables, **more)


def test_wu_and_kes_table_1():
    found = derive.load("single-vacation").optimize("cost", WU_AND_KE, subject_to="AV >= 0.9", each="S", jobs=1)
    assert found.best == {"S": 8, "R": 7, "V": 2} and found.is_global and not found.bounds
    assert found.to_json()["designs"] == 1800
    assert [S for S, row in found.table.items() if row is None] == [1, 2, 3, 4, 5]
    rows = [found.table[S] for S in range(6, 16)]
    assert [(row["R"], row["V"]) for row in rows] == [(8, 1), (7, 1), (7, 2), *[(6, 1)] * 7]
    costs = [1209.55, 1108.82, 1048.50, 1050.06, 1085.63, 1122.34, 1159.65, 1197.19, 1234.70, 1271.99]
    assert [round(float(row["cost"]), 2) for row in rows] == costs
    shares = [0.91014, 0.92727, 0.90311, 0.92069, 0.93692, 0.94896, 0.95805, 0.96502, 0.97044, 0.97472]
    assert [round(float(row["AV"]), 5) for row in rows] == shares


def test_team_vacations_skips_what_breaks_its_assumption():
    over = {"R": "1..25", "V": "1..R", "K": "1..R"}
    found = derive.load("team-vacations").optimize("cost", over, subject_to="AV >= 0.9", digits=14, jobs=1).to_json()
    assert (found["best"], found["value"]) == ({"R": "12", "V": "3", "K": "2"}, "1495.7722105514")
    assert found["skipped"] == sum(K * V >= R for R in range(1, 26) for V in range(1, R + 1) for K in range(1, R + 1))


@pytest.mark.parametrize("compiler", [True, False])
def test_a_grid_agrees_with_exact_enumeration(compiler, monkeypatch):
    if not compiler:
        monkeypatch.setattr(native, "library", lambda: None)
    model, values = derive.load("single-vacation"), {"mu": "1.3"}
    designs = [{"M": 4, "S": S, "R": R, "V": V} for S in range(4) for R in range(1, 5) for V in range(1, R + 1)]
    solved = [(model.chain(design).solve(values, ["EO/cost", "EW"], exact=True), design) for design in designs]
    value, design = max(((x["EO/cost"], design) for x, design in solved if x["EW"] < 1), key=lambda pair: pair[0])
    over = {"V": "1..R", "S": "0..3", "R": (1, "M")}
    found = model.optimize("EO/cost", over, values | {"M": 4}, subject_to="EW < 1", maximize=True, exact=True)
    assert ({"M": 4} | found.best, found.value) == (design, value)


@pytest.mark.parametrize("time", [None, 1])
def test_differences_far_below_a_double_decide(time):
    found = unit(repair="1 + 1e-40*(k - 3)^2").optimize("U", {"k": "1..6"}, maximize=True, time=time)
    assert found.best == {"k": 3} and found.is_global and not found.ties


def test_cancellation_and_overflow_do_not_hide_the_winner():
    assert unit(repair="k").optimize("(1e30 + U*(k - 3)^2) - 1e30*(U + prob(n == 0))", {"k": "1..6"}).best == {"k": 3}
    assert unit(repair="k").optimize("U*10^(2000*abs(k - 4) - 5000)", {"k": "1..9"}).best == {"k": 4}


def test_a_constraint_on_its_very_boundary():
    model = unit(repair="k")
    assert model.optimize("k", {"k": "1..20"}, subject_to="U <= 0.1").best == {"k": 9}
    assert model.optimize("k", {"k": "1..20"}, subject_to="U < 0.1").best == {"k": 10}
    assert model.optimize("k", {"k": "1..20"}, subject_to="U <= 0.1 - 1e-60").best == {"k": 10}


def test_ties_bounds_and_values_that_are_infinite_or_missing():
    found = unit(repair="abs(k - 3)").optimize("U", {"k": "1..5"})
    assert (found.best, found.ties, found.bounds) == ({"k": 1}, [{"k": 5}], {"k": "lower"})
    assert unit().optimize("time_to(n == 1)", {"a": [1, 0, 2]}, maximize=True).to_json()["value"] == "inf"
    found = unit().optimize("U/a", {"a": [0, 1, 2]}, maximize=True).to_json()
    assert (found["best"], found["undefined"], found["global"]) == ({"a": "1"}, 1, True)


def test_an_open_comparison_is_not_called_global():
    found = unit(repair="k").optimize("k", {"k": "1..3"}, subject_to="sqrt(2)^2*U <= 1", jobs=1).to_json()
    assert found["undecided"] == 1 and not found["global"]


def test_a_constraint_on_sizes_guards_the_model():
    model = unit(repair="k - 2")
    assert model.optimize("U", {"k": "0..4"}, subject_to="k > 2").best == {"k": 4}
    with pytest.raises(derive.InputError, match="at k = 0.*negative"):
        model.optimize("U", {"k": "0..4"})


def test_servers_of_an_endless_queue():
    # Erlang's formula at lambda = 3, mu = 1 gives L = 4.5283, 3.3542, 3.0991, 3.0282 for c = 4 to 7.
    found = derive.load("erlang-c").optimize("c + 5*L", {"c": "1..7"}, jobs=1)
    assert found.best == {"c": 6} and abs(found.value - (6 + 5 * 3.0991)) < 1e-3
    assert found.to_json()["undefined"] == 3


@pytest.mark.slow
def test_wu_and_kes_section_5_2():
    model = derive.load("single-vacation")
    found = model.optimize("cost", {"mu": "0..5", "theta": "0.02..5"}, subject_to="AV >= 0.9", jobs=1)
    assert abs(found.value - 1021.460771) < 1e-6 and abs(found.best["mu"] - 2.859937) < 1e-6
    assert found.best["theta"] == Fraction(1, 50) and found.bounds == {"theta": "lower"} and not found.is_global
    assert model.optimize("cost", {"mu": "0..5", "theta": "0..5"}, subject_to="AV >= 0.9", jobs=1).best["theta"] == 0
    assert model.optimize("cost", {"mu": "0.1..5:50"}, {"theta": 0.02}).best == {"mu": Fraction(29, 10)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "mu_v", "mu_b", "cost"),
    [
        ({}, 2.585448, 3.105217, 378.073039),
        ({"M": 12}, 2.013138, 3.757219, 457.574207),
        ({"M": 14}, 0.435713, 4.432288, 545.939766),
        ({"S": 4}, 2.387868, 2.962138, 367.620676),
        ({"S": 6}, 2.706459, 3.222075, 386.475177),
        ({"m": 3}, 2.585425, 3.105148, 378.071183),
        ({"m": 4}, 2.585130, 3.104612, 378.055332),
        ({"T": 5}, 2.539595, 3.106588, 378.053896),
    ],
)
def test_the_chapters_table_8_1(change, mu_v, mu_b, cost):
    """Its costs are truncated, and its mu_v are good to three decimals."""
    found = derive.load("unreliable-service-cost").optimize("cost", RATES, change, method="swarm", jobs=1)
    assert 0 <= found.value - cost < 1e-6
    assert abs(found.best["mu_v"] - mu_v) < 1e-3 and abs(found.best["mu_b"] - mu_b) < 1e-5
    assert 1 <= found.ratios[0] <= found.ratios[1] < 1.00004  # the largest that the chapter reports


def test_a_swarm_follows_its_seed_and_reports_its_spread():
    def run(seed):
        short = {"particles": 3, "generations": 3, "runs": 7}
        return unit().optimize("100*U + b", {"b": "0..100"}, swarm=short, seed=seed)

    first, losses = run(1), run(1)._found.losses
    assert first.to_json() == run(1).to_json() != run(2).to_json()
    assert len(losses) == 7 and first.ratios == pytest.approx(
        (np.mean(losses) / min(losses), max(losses) / min(losses))
    )
    assert first.ratios[1] > 1.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "over", "constraint", "b"),
    [
        ("1e6*U + b", {"b": "0..1e9"}, (), 999),
        ("1e-12*(100*U + b)", {"b": "0..100"}, (), 9),
        ("2.25*U + b", {"b": "0..1e13"}, (), 0.5),
        ("b", {"b": "0..1e12"}, "1 - U >= 0.999999999", 999999999),
        ("b", {"b": "0..10"}, "U < 0.2 or U > 2", 4),
        ("b", {"b": "0..10"}, "U == 0.3", 7 / 3),
        ("U + (a - 2)^2", {"a": "1..5", "b": "0..a"}, (), 2),
        ("(b - 1)^2*(b - 4)^2 + abs(U - 0.2)", {"b": "0..10"}, (), 4),
    ],
)
def test_minima_known_by_calculus(objective, over, constraint, b):
    found = unit().optimize(objective, over, subject_to=constraint)
    assert float(found.best["b"]) == pytest.approx(b, rel=1e-8)


@pytest.mark.parametrize("method", ["gradient", "swarm"])
def test_the_printed_point_meets_an_active_constraint_exactly(method):
    found = unit().optimize("b", {"b": "0..10"}, subject_to="U <= 0.3", method=method)
    assert 0 <= found.best["b"] - Fraction(7, 3) < 1e-8 and found.to_json()["active"] == ["U <= 0.3"]


def test_at_a_time():
    # U(t) = (1 - exp(-(1 + b) t))/(1 + b), which falls as b grows.
    found = unit().optimize("b", {"b": "0..10"}, subject_to=f"U <= {(1 - np.exp(-2)) / 4}", time="0.5")
    assert float(found.best["b"]) == pytest.approx(3, rel=1e-8)


def test_assumptions_on_parameters_bound_the_search():
    found = unit(assume=["a < b"], repair="b - a").optimize("U", {"a": "0..5"}, maximize=True)
    assert 0 < 2 - found.best["a"] < 1e-7


def test_an_infimum_that_is_not_attained_is_said_to_be_so():
    assert "tends to 0" in str(unit().optimize("a + U/a", {"a": "0..1"}))


def test_sizes_and_parameters_together():
    # For each k the least of 100/(1 + k b) + b + k is 20/sqrt(k) - 1/k + k, at b = 10/sqrt(k) - 1/k.
    found = unit(repair="k*b").optimize("100*U + b + k", {"k": "1..12", "b": "0..50"}, each="k")
    assert found.best["k"] == min(range(1, 13), key=lambda k: 20 / k**0.5 - 1 / k + k)
    for k, row in found.table.items():
        assert float(row["b"]) == pytest.approx(10 / k**0.5 - 1 / k, rel=1e-9)


def test_a_claimed_point_is_assessed_and_compared():
    problem = pose(unit(repair="k", assume=["k > 1"])._definition, "U", {"k": "1..5"}, subject_to=["U > 0.2"])
    assert [assess(problem, {"k": k}).feasible for k in (1, 3, 4)] == [False, True, False]
    assert [compare(problem, {"k": 3}, {"k": k}) for k in (2, 3, 4)] == [-1, 0, 1]
    assert problem.space.contains({"k": 5}) and not problem.space.contains({"k": 6})


def test_the_command(run):
    over = ["--over", "S=7..9", "--over", "R=5..8", "--over", "V=1..R"]
    done = run("optimize", "single-vacation", "cost", *over, "--subject-to", "AV >= 0.9", "--json", "--digits", 6)
    assert (done.status, done.json["best"], done.json["value"]) == (0, {"S": "8", "R": "7", "V": "2"}, "1048.50")
    done = run("optimize", "single-vacation", "cost", *over, "--subject-to", "AV >= 0.999")
    assert done.status == 0 and "Nothing is feasible" in done.out
    done = run("optimize", "mmck", "mu", "--over", "mu=0..1", "--subject-to", "blocking < 1e-9", "--json")
    assert (done.status, done.json["best"], done.json["global"]) == (3, None, False)
    assert "K sits on the upper bound" in run("optimize", "mmck", "L", "--maximize", "--over", "K=3..9").out


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "nothing varies"),
        (["--over", "mu=5..1"], "must go upwards"),
        (["--over", "mu=1..inf"], "finite"),
        (["--over", "K=1..mu", "--over", "mu=1..5"], "continuous"),
        (["--over", "K=3..5", "--each", "mu"], "not an axis"),
        (["--over", "K=3..5", "--method", "swarm"], "needs a parameter"),
        (["--over", "mu=1..5", "--method", "exhaustive"], "separate values"),
        (["--over", "mu=1..5", "--runs", "0"], "number of runs"),
        (["--over", "mu=1..5", "--subject-to", "L"], "not a condition"),
        (["--over", "mu=1..5", "--time", "1,2"], "one time"),
        (["--over", "time=1..5"], "list the times"),
    ],
)
def test_bad_input(run, arguments, complaint):
    done = run("optimize", "mmck", "L", *arguments)
    assert done.status == 2 and complaint in done.err


def endless_queue(impatience=0):
    moves = {"come": {"to": {"n": "n + 1"}, "rate": "a"}}
    moves["go"] = {"when": "n > 0", "to": {"n": "n - 1"}, "rate": f"b + (n - 1)*{impatience}"}
    return derive.Model(parameters={"a": 1, "b": 2}, state={"n": "0..inf"}, transitions=moves)


@pytest.fixture
def solved_alone(monkeypatch):
    """The points at which the certified solver is called."""
    points, solve = [], Problem.solve
    monkeypatch.setattr(Problem, "solve", lambda self, point, *more: points.append(point) or solve(self, point, *more))
    return points


def test_the_best_service_rate_of_an_endless_queue(solved_alone):
    """a/(b - a) + b/4 is least at b = a + 2*sqrt(a)."""
    found = endless_queue().optimize("mean(n) + b/4", {"b": "0..10"}, jobs=1)
    assert (float(found.best["b"]), float(found.value)) == pytest.approx((3, 1.25), rel=1e-8)
    assert len(solved_alone) < 40


def test_an_endless_queue_whose_tail_has_no_closed_form(solved_alone):
    def cost(b):
        weights = np.append(1, np.cumprod(1 / (b + np.arange(100) / 2)))
        return weights @ np.arange(101) / weights.sum() + b / 2

    expected = minimize_scalar(cost, bounds=(0.01, 10), options={"xatol": 1e-9})
    found = endless_queue("1/2").optimize("mean(n) + b/2", {"b": "0..10"}, jobs=1)
    assert (float(found.best["b"]), float(found.value)) == pytest.approx((expected.x, expected.fun), rel=1e-6)
    assert len(solved_alone) < 40


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "best"),
    [("ceil(b) + 10*U", "2"), ("floor(b) + 10*U", "1.999999999"), ("10*U + (9 if b > 1.25 else 0)", "1.25")],
)
def test_a_cost_with_steps_is_least_at_the_edge_of_one(cost, best):
    assert float(unit().optimize(cost, {"b": "0..10"}, jobs=1).best["b"]) == float(best)


def test_three_dots_are_not_read_as_a_decimal_point():
    with pytest.raises(derive.InputError, match="two ways"):
        unit().optimize("U", {"b": "0...5"})


def test_ranges_without_a_steady_state_say_so():
    found = endless_queue().optimize("mean(n)", {"b": "0..0.5"}, jobs=1)
    assert found.best is None and "at b = 0.25: no steady state" in " ".join(str(found).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "maximize", "note"),
    [
        ("U + 1/(b - 2)", False, "falls without bound as b tends to 2,"),
        ("U + 1/(3*b - 1)^2", True, "grows without bound as b tends to 0.3333333333,"),
        ("U + log(abs(b - 2))", False, "falls without bound as b tends to 2,"),
    ],
)
def test_a_pole_is_not_passed_off_as_an_optimum(cost, maximize, note):
    found = unit().optimize(cost, {"b": "0.1..5"}, maximize=maximize, starts=2, jobs=1)
    assert note in " ".join(found.notes)


@pytest.mark.slow
def test_the_edge_of_stability_is_a_pole():
    found = endless_queue().optimize("mean(n)", {"a": "0..5"}, maximize=True, starts=2, jobs=1)
    assert "grows without bound as a tends to 2," in " ".join(found.notes)


@pytest.mark.parametrize(
    ("cost", "over"),
    [("U + 1/(b - 2)", "1..1.999999"), ("-1/(1e-14 + (b - 2)^2)", "1..5"), ("floor(b) + 10*U", "0..9")],
)
def test_a_steep_optimum_is_no_pole(cost, over):
    assert "bound" not in " ".join(unit().optimize(cost, {"b": over}, starts=2, jobs=1).notes)


def test_a_search_keeps_to_the_domain_of_a_formula():
    """A branching process has total(n) = 1/(b - a) for a < b. Elsewhere that is negative, and the total infinite."""
    moves = {"birth": {"to": {"n": "n + 1"}, "rate": "a*n"}, "death": {"to": {"n": "n - 1"}, "rate": "b*n"}}
    model = derive.Model(parameters={"a": 1, "b": 2}, state={"n": "0..inf"}, initial={"n": 1}, transitions=moves)
    found = model.optimize("total(n) + b", {"b": "0.5..4"}, starts=2, jobs=1)
    assert (float(found.best["b"]), float(found.value)) == pytest.approx((2, 3), rel=1e-8)
