"""Trades only with counterparties whose `location` is within `radius_km`."""

import re
from math import asin, cos, radians, sin, sqrt

from componentize_py_types import Err
from wit_world import exports
from wit_world.exports.clearing import Trade, Verdict, Verdict_Allow, Verdict_Deny
from wit_world.imports.types import Attribute, Context, Order

EARTH_RADIUS_KM = 6371
# Plain decimals only: float() also takes "nan", which is never farther than anything.
DEGREES = r" *([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)) *"
PLACE = re.compile(f"{DEGREES},{DEGREES}")

settings: dict[str, int] = {"radius_km": 100}


def location(order: Order) -> tuple[float, float] | None:
    text = next((a.value for a in order.attributes if a.name == "location"), "")
    if not (match := PLACE.fullmatch(text)):
        return None
    north, east = float(match[1]), float(match[2])
    is_on_earth = abs(north) <= 90 and abs(east) <= 180
    return (radians(north), radians(east)) if is_on_earth else None


def distance_km(a: tuple[float, float], b: tuple[float, float]) -> float:
    north, east = sin((b[0] - a[0]) / 2), sin((b[1] - a[1]) / 2)
    haversine = north**2 + cos(a[0]) * cos(b[0]) * east**2
    return 2 * EARTH_RADIUS_KM * asin(sqrt(min(haversine, 1)))


class Clearing(exports.Clearing):
    def configure(self, given: list[Attribute]) -> None:
        for setting in given:
            if setting.name not in settings or not setting.value.isdecimal():
                raise Err(f"{setting.name}: only radius_km, a whole number, can be set")
            settings[setting.name] = int(setting.value)

    def clear(self, trade: Trade, context: Context) -> Verdict:
        here, there = location(trade.ours), location(trade.theirs)
        if here is None or there is None:
            return Verdict_Deny("a location is missing or malformed")
        km = distance_km(here, there)
        if km > settings["radius_km"]:
            return Verdict_Deny(f"{km:.0f} km away")
        return Verdict_Allow()
