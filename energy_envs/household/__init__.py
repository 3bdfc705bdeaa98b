"""A battery, a shiftable load and a heat pump, run against carbon or price (Walter 2024)."""
