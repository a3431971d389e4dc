"""Weather variables: their default unit, family and thresholds, and their physical bounds."""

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


VARIABLES = {
    item.name: item
    for item in (
        Variable("wind_gust", "m/s", "truncated_logistic", (14, 18, 25, 29, 33), 0, 150, True),
        Variable("wind_speed", "m/s", "truncated_logistic", (5, 10, 15, 20, 25), 0, 150, True),
        Variable("temperature", "degC", "normal", (0, 25, 30), -100, 70),
        Variable("precipitation", "mm", "censored_logistic", (0.1, 1, 5, 10, 25), 0, 5000, True),
        Variable("other", "", "normal", (), -1e12, 1e12, least_spread=1e-9),
    )
}


def variable_named(name: str, unit: str | None = None) -> Variable:
    """The variable of that name, in `unit` or in its default unit."""
    if name not in VARIABLES:
        raise InputError(f"unknown variable '{name}'; choose from {', '.join(VARIABLES)}")
    return VARIABLES[name].in_unit(unit)
