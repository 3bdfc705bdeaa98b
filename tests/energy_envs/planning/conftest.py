from functools import cache

import pytest

from energy_envs.planning.problem import Planning
from energy_envs.planning.settings import PlanningSettings


@pytest.fixture(scope="session")
def paper_house():
    """Returns the problem of one of the paper's houses, loaded once."""
    return cache(lambda house: Planning(PlanningSettings(house=house)))


@pytest.fixture(scope="session")
def problem(paper_house):
    """The house with two faces and room for two modules."""
    return paper_house(3)
