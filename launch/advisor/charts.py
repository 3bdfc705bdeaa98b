"""The geometry of the page's charts, in percent of their width and height, so that they fit any screen."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

Spread = Mapping[str, int]


class Axis(NamedTuple):
    """It includes zero, and ends on round numbers."""

    ticks: list[int]

    @classmethod
    def over(cls, spreads: Sequence[Spread]) -> "Axis":
        values = [0, *(value for spread in spreads for value in spread.values())]
        rough = max((max(values) - min(values)) / 5, 10)
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        first, last = math.floor(min(values) / step), math.ceil(max(values) / step)
        return cls([step * number for number in range(first, max(last, first + 1) + 1)])

    def at(self, value: float) -> float:
        return round(100 * (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0]), 2)


class Band(NamedTuple):
    """A mean over the years, and the range around it, as the points of SVG shapes."""

    axis: Axis
    line: str
    area: str

    @classmethod
    def of(cls, years: Sequence[Spread]) -> "Band":
        axis = Axis.over(years)
        mean, low, high = (
            [
                f"{100 * year / (len(years) - 1):.2f},{100 - axis.at(one[key]):.2f}"
                for year, one in enumerate(years)
            ]
            for key in ("mean", "low", "high")
        )
        return cls(axis, " ".join(mean), " ".join(high + low[::-1]))
