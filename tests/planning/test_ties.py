"""Plans that the objective cannot tell apart."""

import numpy as np
import pytest

import epiplan

BASE = {
    "format": 1,
    "time": {"steps": 126},
    "regions": {"grid": [1, 2]},
    "parameters": {"N": 1e5, "beta": {"in": {"r1c1": 0.5, "r1c2": 0.4}}, "arrivals": {"on": {"84": 50}}},
    "model": {
        "compartments": ["S", "I", "R"],
        "flows": [
            {"name": "cases", "from": "S", "to": "I", "rate": "beta * I / N"},
            {"to": "I", "amount": "arrivals"},
            {"from": "I", "to": "R", "rate": "0.2"},
            {"name": "doses", "from": "S", "to": "R", "amount": "v"},
        ],
    },
    "initial": {"S": "N"},
    "controls": {"v": {"max": 1000, "every": 7}},
    "objective": {"running": {"cases": "total(cases)"}},
}
STOCK = {"stocks": {"vaccine": {"used": "total(doses)", "deliveries": {"on": {"0": 21_000, "28": 14_000}}}}}


@pytest.mark.parametrize("solver", ["auto", "newton", "multipliers"])
def test_doses_for_an_epidemic_that_comes_late_do_not_wait_for_it(solver):
    result = epiplan.optimize(epiplan.load(BASE | STOCK), solver=solver, starts=1)
    given = result.data["doses"].sum("region").cumsum("step").values
    assert result.status == "optimal"
    assert given[20] == pytest.approx(21_000, rel=0.02)  # all go to one region, which can give 1,000 a day
    assert given[41] == pytest.approx(35_000, rel=0.02)


def test_a_budget_with_no_hurry_is_spent_evenly():
    budget = {"constraints": {"doses": {"overall": "total(doses) <= 42000"}}}
    levels = epiplan.optimize(epiplan.load(BASE | budget), seed=3).data["v"].values[:84]
    assert levels.sum() == pytest.approx(42_000, rel=1e-3)
    np.testing.assert_allclose(levels, np.broadcast_to(levels[0], levels.shape), atol=2)


def test_doses_whose_protection_wanes_are_kept_for_when_they_help():
    flows = [*BASE["model"]["flows"], {"from": "R", "to": "S", "rate": "0.01"}]
    result = epiplan.optimize(epiplan.load(BASE | STOCK | {"model": BASE["model"] | {"flows": flows}}))
    assert result.data["doses"][:42].sum() < 100
