"""Weather variables: their default unit, family and thresholds, and their physical bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from aftercast.cases import units
from aftercast.cases.times import HOUR, MAX_LEAD_HOURS, duration
from aftercast.errors import InputError

Bounds = tuple[float | None, float | None]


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
    #: The range that a user gave a variable `other`, with None for an open end
    bounds: Bounds = (None, None)
    #: Whether the ensemble forecasts another quantity than is observed, as wind speed is to power
    other_quantity: bool = False
    #: The seconds that a sum or a maximum covers, up to its valid time; None if unknown or instant
    period: int | None = None
    #: Metres above ground; None for the usual 2 m of temperature and 10 m of wind
    height: float | None = None

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the range at which forecasts may have mass. An open end is infinite."""
        low, high = self.bounds
        if low is None:
            low = 0.0 if self.non_negative else -math.inf
        return low, math.inf if high is None else high

    def within(self, bounds: Bounds) -> "Variable":
        """The variable `other` with this range.

        >>> variable_named("other").within((0, 1)).support
        (0.0, 1.0)
        """
        low, high = (None if end is None else float(end) for end in bounds)
        if (low, high) == self.bounds:
            return self
        if self.name != "other":
            raise InputError(f"bounds are for the variable 'other'; {self.name} has its own")
        if low is not None and high is not None and not low < high:
            raise InputError(f"the lower bound {low:g} is not below the upper one, {high:g}")
        family = "censored_logistic" if low == 0 else VARIABLES[self.name].family
        return replace(self, bounds=(low, high), non_negative=low == 0, family=family)

    def measured(self, period: str | None, height: float | None) -> "Variable":
        """The variable over a period such as `6h` and at a height, where those are given."""
        seconds = None if period is None else duration(str(period), "--period")
        if seconds == 0 or (seconds or 0) > MAX_LEAD_HOURS * HOUR:
            raise InputError(f"--period takes the length of a window, such as 6h, not '{period}'")
        if height is not None and not 0 < height < math.inf:
            raise InputError(f"--height takes metres above ground, not {height:g}")
        return replace(self, period=seconds or self.period, height=height or self.height)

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


def parse_bounds(given: str | Sequence[float | None] | None) -> Bounds:
    """A range from a pair or from the text LOW,HIGH. An end that is empty or infinite is open.

    >>> parse_bounds("0,"), parse_bounds((-math.inf, 1))
    ((0.0, None), (None, 1.0))
    """
    if given is None:
        return None, None
    try:
        ends = given.split(",") if isinstance(given, str) else given
        low, high = (
            math.inf if end is None or not str(end).strip() else float(end) for end in ends
        )
        if math.isnan(low) or math.isnan(high):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(f"bounds are LOW,HIGH, such as '0,1' or '0,', and not {given!r}") from None
    return (None if math.isinf(low) else low), (None if math.isinf(high) else high)


def variable_named(
    name: str,
    unit: str | None = None,
    bounds: str | Sequence[float | None] | None = None,
    *,
    other_quantity: bool = False,
    period: int | None = None,
    height: float | None = None,
) -> Variable:
    """The variable of that name, in `unit` or in its default unit."""
    if name not in VARIABLES:
        raise InputError(f"unknown variable '{name}'; choose from {', '.join(VARIABLES)}")
    variable = VARIABLES[name].in_unit(unit).within(parse_bounds(bounds))
    return replace(variable, other_quantity=other_quantity, period=period, height=height)
