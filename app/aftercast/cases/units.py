"""Units as people spell them, and conversion between them."""

import re
from dataclasses import dataclass
from typing import TypeVar

from aftercast.arrays import Array
from aftercast.errors import InputError

Values = TypeVar("Values", float, Array)

# quantity, size in the quantity's base unit, the base unit's zero, other spellings
_UNITS: dict[str, tuple[str, float, float, str]] = {
    "m/s": ("speed", 1, 0, "ms-1 mps ms m/sec meterpersecond metrepersecond meterspersecond"),
    "km/h": ("speed", 1 / 3.6, 0, "kmh kmh-1 kph km/hr kmph"),
    "knots": ("speed", 1852 / 3600, 0, "knot kn kt kts"),
    "mph": ("speed", 0.44704, 0, "mp/h mi/h mile/hour milesperhour"),
    "degC": ("temperature", 1, 0, "c oc celsius degreec degreesc degreecelsius degreescelsius"),
    "K": ("temperature", 1, 273.15, "kelvin degk degreesk kelvins"),
    "degF": ("temperature", 5 / 9, 32, "f of fahrenheit degreef degreesf degreesfahrenheit"),
    "mm": ("depth", 1, 0, "kgm-2 kg/m2 millimetres millimeters l/m2"),
    "cm": ("depth", 10, 0, "centimetres centimeters"),
    "m": ("depth", 1000, 0, "metre metres meter meters"),
    "inch": ("depth", 25.4, 0, "in inches"),
}
_SPELLINGS = {
    spelling: name
    for name, (*_, others) in _UNITS.items()
    for spelling in (name.lower(), *others.split())
}


def standard_name(unit: str) -> str:
    """Our spelling of a known unit; any other unit as it was given."""
    bare = re.sub(r"[\s_*^${}.°º]", "", unit).lower().replace("²", "2")
    return _SPELLINGS.get(bare, unit.strip())


def alternatives(unit: str) -> list[str]:
    """All units that measure what `unit` measures, itself included."""
    if unit not in _UNITS:
        return [unit]
    return [name for name, (quantity, *_) in _UNITS.items() if quantity == _UNITS[unit][0]]


@dataclass(frozen=True)
class Conversion:
    """An affine change of unit. Spreads and scores change by `factor` alone."""

    factor: float = 1.0
    source_zero: float = 0.0
    target_zero: float = 0.0

    @property
    def changes(self) -> bool:
        return self != Conversion()

    def __call__(self, values: Values) -> Values:
        if not self.changes:
            return values
        return (values - self.source_zero) * self.factor + self.target_zero


def conversion(source: str, target: str) -> Conversion:
    """The conversion between two units.

    >>> round(conversion("km/h", "m/s")(90.0), 9)
    25.0
    """
    source, target = standard_name(source), standard_name(target)
    if source == target:
        return Conversion()
    if source not in alternatives(target):
        choices = ", ".join(name or "no unit" for name in alternatives(target))
        raise InputError(f"the unit '{source}' cannot be converted to '{target}'; use {choices}")
    _, source_size, source_zero, _ = _UNITS[source]
    _, target_size, target_zero, _ = _UNITS[target]
    return Conversion(source_size / target_size, source_zero, target_zero)
