"""The baselines that need no forecast: doing nothing, the threshold rule, and that rule at its best."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from energy_envs.household.devices import HEAT_PUMP_KW
from energy_envs.household.simulation import Command, Simulation
from energy_envs.household.timeline import Timeline

SWITCH_KW_PER_KELVIN = 1e6
"""A gain so high that the heat pump is simply on or off."""
LIMITS_KW = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.5, HEAT_PUMP_KW)
GAINS_KW_PER_KELVIN = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, SWITCH_KW_PER_KELVIN)
QUANTILES = np.linspace(0, 1, 15)


def idle(simulation: Simulation) -> Command:
    """Leave the battery empty, run loads on time, and leave the heat pump to its backup controller."""
    nothing = np.zeros(len(simulation.starts))
    return Command(nothing, nothing[:, np.newaxis], nothing)


@dataclass(frozen=True)
class Threshold:
    """Equation 13 of Walter (2024), whose values are the defaults. A field may have a value for each row."""

    low: Any = 65.0
    """Below this signal it charges and expedites."""
    high: Any = 85.0
    """Above this signal it discharges."""
    heat_limit_kw: Any = 0.1 * HEAT_PUMP_KW
    heat_kw_per_kelvin: Any = SWITCH_KW_PER_KELVIN
    """It heats or cools toward the set point in proportion to the distance, up to the limit."""
    pauses_heat: Any = True
    """Whether the heat pump rests above `high`."""

    def __call__(self, simulation: Simulation) -> Command:
        is_low, is_high = simulation.signal < self.low, simulation.signal > self.high
        heat_kw = (-self.heat_kw_per_kelvin * simulation.air).clip(-self.heat_limit_kw, self.heat_limit_kw)
        return Command(
            (1.0 * is_low - is_high) * simulation.timeline.settings.battery.power_kw,
            1.0 * is_low[:, np.newaxis],
            heat_kw * ~(is_high & self.pauses_heat),
        )


def tune_threshold(timeline: Timeline) -> Threshold:
    """Return the best rule of a grid search on the hourly means of the training weeks."""
    timeline = timeline.hourly()
    levels = np.quantile(timeline.over(timeline.signal, timeline.weeks["train"]), QUANTILES).tolist()
    thresholds = [{"low": low, "high": high} for low, high in combinations_with_replacement(levels, 2)]
    heating = [
        {"heat_limit_kw": limit, "heat_kw_per_kelvin": gain}
        for limit, gain in product(LIMITS_KW, GAINS_KW_PER_KELVIN)
    ]

    def search(rule: Threshold, *rounds: list[dict[str, float]]) -> Threshold:
        for changes in rounds:
            rule = _best(timeline, [rule, *(replace(rule, **change) for change in changes)])
        return rule

    # Without the pause, the thresholds and the heating do not interact, and one round each finds the best.
    steady = search(Threshold(pauses_heat=False), thresholds, heating)
    pausing = search(replace(steady, pauses_heat=True), thresholds, heating)
    return _best(timeline, [steady, pausing, Threshold()])


def _best(timeline: Timeline, rules: Sequence[Threshold]) -> Threshold:
    """Run every rule through every training week, as the rows of one simulation."""
    weeks, fields = timeline.weeks["train"], [asdict(rule) for rule in rules]
    together = Threshold(**{key: np.repeat([one[key] for one in fields], len(weeks)) for key in fields[0]})
    simulation, rng = Simulation(timeline, np.tile(weeks, len(rules))), np.random.default_rng(0)
    while not simulation.finished:
        simulation.apply(together(simulation), rng)
    return rules[int(simulation.penalty.reshape(len(rules), -1).sum(1).argmin())]
