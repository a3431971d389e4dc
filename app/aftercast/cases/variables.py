"""Weather variables: their default unit, family and thresholds, and their physical bounds."""

import math
from dataclasses import dataclass, replace

from aftercast.cases import units
from aftercast.errors import InputError


@dataclass(frozen=True)
class Variable:
    """A variable in one unit. Values outside `lowest` to `highest` are physically impossible."""

    name: str
    unit: str
    family: str
    thresholds: tuple[float, ...]
    lowest: float
    highest: float
    non_negative: bool = False
    #: The least ensemble spread that a model is shown, so that its logarithm exists.
    least_spread: float = 0.01

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the range at which forecasts may have mass. An open end is infinite."""
        return (0.0 if self.non_negative else -math.inf), math.inf

    def in_unit(self, unit: str | None) -> "Variable":
        """The same variable, with its thresholds and bounds in another unit."""
        if unit is None:
            return self
        name = units.standard_name(unit)
        if self.name == "other" and not self.unit:
            return replace(self, unit=name)
        if name not in units.alternatives(self.unit):
            choices = ", ".join(units.alternatives(self.unit))
            raise InputError(f"'{unit}' is not a unit of {self.name}; use one of {choices}")
        convert = units.conversion(self.unit, name)
        return replace(
            self,
            unit=name,
            thresholds=tuple(round(convert(value), 6) for value in self.thresholds),
            lowest=convert(self.lowest),
            highest=convert(self.highest),
            least_spread=self.least_spread * convert.factor,
        )


#: The bounds are generous on purpose: they catch wrong units and fill values, not rare weather.
VARIABLES = {
    item.name: item
    for item in (
        Variable(
            "wind_gust",
            "m/s",
            "truncated_logistic",
            thresholds=(14, 18, 25, 29, 33),
            lowest=0,
            highest=150,
            non_negative=True,
        ),
        Variable(
            "wind_speed",
            "m/s",
            "truncated_logistic",
            thresholds=(5, 10, 15, 20, 25),
            lowest=0,
            highest=150,
            non_negative=True,
        ),
        Variable("temperature", "degC", "normal", thresholds=(0, 25, 30), lowest=-100, highest=70),
        Variable(
            "precipitation",
            "mm",
            "censored_logistic",
            thresholds=(0.1, 1, 5, 10, 25),
            lowest=0,
            highest=5000,
            non_negative=True,
        ),
        Variable(
            "other", "", "normal", thresholds=(), lowest=-1e12, highest=1e12, least_spread=1e-9
        ),
    )
}


def variable_named(name: str, unit: str | None = None) -> Variable:
    """The variable of that name, in `unit` or in its default unit."""
    if name not in VARIABLES:
        raise InputError(f"unknown variable '{name}'; choose from {', '.join(VARIABLES)}")
    return VARIABLES[name].in_unit(unit)
