"""Rates of return and loans, on cases that can be solved by hand."""

import numpy as np
import pytest

from energy_envs.physics import finance


@pytest.mark.parametrize(
    ("cash", "rate"),
    [
        ([-100, 110], 0.1),
        ([0, -100, 0, 121, 0], 0.1),
        ([-100, 50], -0.5),
        ([-100, 230, -132], 0.2),  # 10% solves it too.
        ([-1, *[finance.annuity_factor(0.07, 24)] * 24], 0.07),
    ],
)
def test_the_internal_rate_of_return(cash, rate):
    assert finance.internal_rate_of_return(np.array(cash, float)) == pytest.approx(rate)


@pytest.mark.parametrize("cash", [[0, 0], [5, 5], [-5, -5], [-5]])
def test_flows_without_an_outlay_or_a_return_have_no_rate(cash):
    assert finance.internal_rate_of_return(np.array(cash, float)) is None


def test_a_loan_lasts_a_year_for_each_budget_in_the_outlay():
    principal, years = finance.loan_for(np.array([400.0, 900, 1000, 1600, 9000]), np.full(5, 500.0))
    assert principal.tolist() == [0, 400, 500, 1100, 8500]
    assert years.tolist() == [1, 1, 2, 3, 4]


def test_a_loan_costs_the_present_value_of_its_payments_less_the_sum():
    two_years = (0.5 + 0.06) / 1.04 + (0.5 + 0.03) / 1.04**2 - 1
    assert finance.loan_costs(0.06, 0.04, 10)[1] == pytest.approx(two_years)
    assert finance.loan_costs(0.06, 0.04, 1) == pytest.approx(np.full(4, 1.06 / 1.04 - 1))
