"""Units as people spell them, and conversion between them."""

import re
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from aftercast.arrays import Array
from aftercast.errors import InputError

Values = TypeVar("Values", float, Array)


class _Unit(NamedTuple):
    quantity: str
    #: One step of this unit in the quantity's base unit: m/s, degC or mm
    size: float
    #: What this unit reads where the base unit reads zero
    zero: float
    #: Other spellings, as `standard_name` strips them, separated by spaces
    spellings: str


_UNITS = {
    "m/s": _Unit("speed", 1, 0, "ms-1 mps ms m/sec meterpersecond metrepersecond meterspersecond"),
    "km/h": _Unit("speed", 1 / 3.6, 0, "kmh kmh-1 kph km/hr kmph"),
    "knots": _Unit("speed", 1852 / 3600, 0, "knot kn kt kts"),
    "mph": _Unit("speed", 0.44704, 0, "mp/h mi/h mile/hour milesperhour"),
    "degC": _Unit(
        "temperature", 1, 0, "c oc gradc celsius degreec degreesc degreecelsius degreescelsius"
    ),
    "K": _Unit("temperature", 1, 273.15, "kelvin degk degreesk kelvins"),
    "degF": _Unit("temperature", 5 / 9, 32, "f of fahrenheit degreef degreesf degreesfahrenheit"),
    "mm": _Unit("depth", 1, 0, "kgm-2 kg/m2 millimetres millimeters l/m2"),
    "cm": _Unit("depth", 10, 0, "centimetres centimeters"),
    "m": _Unit("depth", 1000, 0, "metre metres meter meters"),
    "inch": _Unit("depth", 25.4, 0, "in inches"),
}
_SPELLINGS = {
    spelling: name
    for name, unit in _UNITS.items()
    for spelling in (name.lower(), *unit.spellings.split())
}


def standard_name(unit: str) -> str:
    """Our spelling of a known unit; any other unit as it was given.

    >>> standard_name("m s**-1"), standard_name("hPa")
    ('m/s', 'hPa')
    """
    bare = re.sub(r"[\s_*^${}.°º]", "", unit).lower().replace("²", "2")
    return _SPELLINGS.get(bare, unit.strip())


def alternatives(unit: str) -> list[str]:
    """All units that measure what `unit` measures, itself included."""
    if unit not in _UNITS:
        return [unit]
    quantity = _UNITS[unit].quantity
    return [name for name, other in _UNITS.items() if other.quantity == quantity]


@dataclass(frozen=True)
class Conversion:
    """A change of unit: x becomes (x - source_zero) * factor + target_zero.

    Spreads and scores change by `factor` alone.
    """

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
    old, new = _UNITS[source], _UNITS[target]
    return Conversion(factor=old.size / new.size, source_zero=old.zero, target_zero=new.zero)
