"""The battery, the shiftable load and the house, against cases worked by hand."""

import numpy as np
import pytest

from energy_envs.household.devices import Battery, House, Window
from energy_envs.household.settings import BatterySettings

ONE_WAY = 0.95**0.5


@pytest.mark.parametrize(
    ("charge", "request_kw", "power", "after"),
    [
        (5.0, 2.0, 1.0, 4.99 + ONE_WAY),
        (5.0, -0.5, -0.5, 4.99 - 0.5 / ONE_WAY),
        (13.4, 1.0, 0.11 / ONE_WAY, 13.5),
        (0.51, -1.0, -0.5 * ONE_WAY, 0.0),
        (0.0, -1.0, 0.0, 0.0),
        (0.0, 1.0, 1.0, ONE_WAY - 0.01),
    ],
)
def test_the_battery_follows_equation_1(charge, request_kw, power, after):
    result = Battery(BatterySettings(), 1.0).step(np.array([charge]), np.array([request_kw]))
    assert np.ravel(result) == pytest.approx([power, after])


def test_the_house_updates_in_turn():
    # Air 21, mass 19, outdoors 6. Mass 19.2; air 20.4, then 20.28, then 1 K of heat and 0.05 of drift.
    heat_kw, air, mass = House(1.0).step(*np.array([[21], [19], [6]]) - 20.5, np.array([2.0]))
    assert np.ravel([heat_kw, air + 20.5, mass + 20.5]) == pytest.approx([2.0, 21.33, 19.2])


def test_the_backup_controller_overrules_at_18_and_23_degrees():
    air = np.array([18.0, 18.1, 22.9, 23.0]) - 20.5
    assert House(1.0).step(air, air, air, np.array([-1.0, -1, 1, 1]))[0].tolist() == [5, -1, 1, -5]


def test_a_house_by_the_minute_follows_the_differential_equation():
    from scipy.linalg import expm

    air, mass = np.array([1.0]), np.array([-1.0])
    for _ in range(180):
        _, air, mass = House(1 / 60).step(air, mass, np.array([-10.0]), np.array([0.6]))
    rates = np.array([[-0.14, 0.1, 0.04 * -10 + 0.5 * 0.6 + 0.05], [0.1, -0.1, 0], [0, 0, 0]])
    assert np.ravel([air, mass]) == pytest.approx((expm(3 * rates) @ [1, -1, 1])[:2], abs=2e-3)


def draws_of_one_load(signals):
    """Return what 12 kWh, due at step 12, draw under a signal for each step."""
    window, waiting, drawn = Window(1.0), 12.0 * np.eye(25)[-1:], []
    for signal in signals:
        kwh, waiting = window.step(waiting, window.shares(np.array([[signal]])), np.zeros(1))
        drawn.append(kwh[0])
    return drawn


@pytest.mark.parametrize(
    ("signals", "expected"),
    [
        ([0] * 14, [0] * 12 + [12, 0]),
        ([0.5, 1, 1], [6, 6, 0]),
        ([-1] * 26, [0] * 13 + [1] * 12 + [0]),
        ([-1] * 16 + [0, 0], [0] * 13 + [1, 1, 1, 9, 0]),
    ],
    ids=["on time", "expedited", "never run", "run late"],
)
def test_a_load_pays_a_twelfth_an_hour_overdue_and_the_rest_when_it_runs(signals, expected):
    assert draws_of_one_load(signals) == pytest.approx(expected)


def test_chances_follow_equation_2():
    chances = Window(1.0).chances(np.array([[-0.5] * 13 + [0.8] * 12]))[0]
    assert chances[[2, 12, 17]] == pytest.approx([1 - 0.5 * np.exp(-10 / 20), 0.5, 0.8 * np.exp(-5 / 20)])
