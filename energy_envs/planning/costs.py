"""What a purchase costs beyond its hardware (Wyszomirski 2024, tables 12 and 26)."""

from typing import Any

from numba.extending import register_jitable

NEW_MOUNTING_SHARE = 0.5
"""Racks and wiring for a slot that never had a panel, as a share of the panel's price."""
OLD_MOUNTING_SHARE = 0.25
FIRST_PANEL_LABOUR = 150.0
FURTHER_LABOUR_SHARE = 0.9
"""Each further panel in one year takes this share of the labour of the one before."""
RESALE_KEPT_PER_YEAR = 0.9
"""Of the price paid. A failed panel fetches nothing."""

BATTERY_LABOUR = 1000.0
BATTERY_WIRING_SHARE = 0.5
"""For the house's first battery alone."""
FURTHER_MODULE_SHARE = 2 / 3
BATTERY_KG_PER_KWH = 100.0
"""The carbon of making a battery. An assumption: the paper leaves it out."""


@register_jitable
def mounted_price(count: Any, mounted: Any, price: Any) -> Any:
    """Return the cost of `count` panels with their mounting, `mounted` of them in slots that have had one."""
    return price * (count + OLD_MOUNTING_SHARE * mounted + NEW_MOUNTING_SHARE * (count - mounted))


def labour(count: Any, price_level: float) -> Any:
    return price_level * FIRST_PANEL_LABOUR * (1 - FURTHER_LABOUR_SHARE**count) / (1 - FURTHER_LABOUR_SHARE)


def panels_cost(count: Any, mounted: Any, price: Any, price_level: float) -> Any:
    return mounted_price(count, mounted, price) + labour(count, price_level)


def battery_cost(modules: Any, wired: Any, first_module_price: Any, price_level: float) -> Any:
    """Return the cost of adding modules, in a house that has or has not had a battery."""
    hardware = first_module_price * (1 + FURTHER_MODULE_SHARE * (modules - 1))
    return (modules > 0) * (hardware * (1 + BATTERY_WIRING_SHARE * ~wired) + price_level * BATTERY_LABOUR)
