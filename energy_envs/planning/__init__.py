"""When to buy solar panels and a battery for a house, over 25 years (Wyszomirski 2024)."""
