"""What a file says that it holds, and the one step that chooses among it."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from aftercast.cases.variables import Variable
from aftercast.errors import InputError, listing
from aftercast.readers.layout import plain_name
from aftercast.readers.options import Statistic

SURFACE = "surface"
#: Where a variable is measured, in metres above ground, with the range that counts as that
_USUAL_HEIGHTS = {"temperature": (1, 3), "wind_speed": (10, 10), "wind_gust": (10, 10)}
_HEIGHT_TOLERANCE = 0.5
#: Centres file these under "surface". A temperature there is the ground's.
_ALSO_AT_SURFACE = ("wind_gust", "wind_speed", "precipitation")
#: What a variable is over time, the most fitting first
_STATISTICS: dict[str, tuple[Statistic, ...]] = {
    "wind_gust": ("max", "instant"),
    "wind_speed": ("instant", "mean"),
    "temperature": ("instant", "mean"),
    "precipitation": ("sum", "instant"),
}
_COMPONENTS = {"wind_speed": ("wind_u", "wind_v"), "wind_gust": ("gust_u", "gust_v")}
_MOST_LISTED = 30
_MOST_LEVELS = 12


class NotHeldError(InputError):
    """A file is sound, but lacks the variable. Among files that have it, it is passed over."""


@dataclass(frozen=True)
class Field:
    """One kind of value in a file, at any times and members."""

    #: As the provider calls it
    name: str
    #: A variable's name, one of `_COMPONENTS`, `orography`, `geopotential` or `land`; else ""
    quantity: str = ""
    statistic: Statistic = "instant"
    unit: str | None = None
    #: "m" above ground, "hPa", `SURFACE`, the provider's own word, or "" if the file does not say
    level_type: str = ""
    level: float | None = None
    #: `single` is a forecast outside any ensemble, and `summary` a mean, spread or probability.
    role: Literal["member", "single", "summary"] = "member"
    #: Its name as a predictor, where that is not its `label`
    column: str = ""

    @property
    def label(self) -> str:
        """The name that chooses it: with its level, unless that is a usual one."""
        is_usual = self.level_type == "m" and self.level in (1.5, 2, 10)
        if is_usual or self.level_type in ("", SURFACE):
            return plain_name(self.name)
        return plain_name(f"{self.name}_{self.level_text or self.level_type}")

    @property
    def level_text(self) -> str:
        return "" if self.level is None else f"{self.level:g}"

    def is_at(self, variable: Variable) -> bool:
        """Whether it lies at the variable's height."""
        usual = _USUAL_HEIGHTS.get(variable.name, (0, 10))
        low, high = usual if variable.height is None else (variable.height, variable.height)
        if self.level_type == "m" and self.level is not None:
            return low - _HEIGHT_TOLERANCE <= self.level <= high + _HEIGHT_TOLERANCE
        if self.level_type == SURFACE and variable.name not in _ALSO_AT_SURFACE:
            return False
        return self.level_type in ("", SURFACE) and usual[0] <= low <= usual[1]


class Choice(NamedTuple):
    """The fields that make the variable. Several stand in for each other, at different times."""

    fields: list[Field]
    #: Where `fields` are eastward components, the northward ones
    northward: Sequence[Field] = ()


def contents(fields: Collection[Field]) -> list[str]:
    """The fields in words, with all levels of a kind together.

    >>> contents([Field("t", level_type="hPa", level=level) for level in (850, 500)])
    ['t at 850, 500 hPa']
    """
    levels: dict[tuple[str, str, str, bool], dict[str, None]] = defaultdict(dict)
    for field in fields:
        kind = field.name, field.level_type, field.statistic, field.role == "summary"
        levels[kind][field.level_text] = None

    def in_words(name: str, level_type: str, statistic: str, is_summary: bool) -> str:
        numbers = listing(levels[name, level_type, statistic, is_summary], _MOST_LEVELS)
        place = f"{numbers} {level_type}".strip().replace(SURFACE, "the surface")
        remarks = [statistic] * (statistic != "instant") + ["no member"] * is_summary
        return name + (f" at {place}" if place else "") + (f" ({listing(remarks)})" * bool(remarks))

    return [in_words(*kind) for kind in levels]


def _in_brief(fields: Collection[Field], wanted: Collection[str]) -> str:
    """The contents, led by those of the wanted quantities."""
    lines = contents(sorted(fields, key=lambda field: field.quantity not in wanted))
    more = f"; and {len(lines) - _MOST_LISTED} more" if len(lines) > _MOST_LISTED else ""
    return "; ".join(lines[:_MOST_LISTED]) + more or "nothing"


def choose(fields: Collection[Field], variable: Variable, name: str | None, option: str) -> Choice:
    """The one field that is asked for by name, or else by quantity, level and statistic.

    Args:
        fields: All that the files hold.
        variable: What is wanted, at which height.
        name: The user's choice, if any.
        option: What comes before such a name on the command line.

    Raises:
        NotHeldError: Nothing fits.
        InputError: Several fit.
    """
    usable = [field for field in fields if field.role != "summary"]
    if name:
        choice = Choice(_named(usable, variable, name))
    elif variable.name == "other":
        choice = Choice(
            [field for field in usable if variable.height is None or field.is_at(variable)]
        )
    else:
        choice = _by_quantity(usable, variable)

    quantities = (variable.name, *_COMPONENTS.get(variable.name, ()))
    if not choice.fields:
        height = "" if variable.height is None else f" at {variable.height:g} m"
        wanted = f"'{name}'" if name else variable.name
        at_others = any(each.quantity in quantities and each.level_type == "m" for each in usable)
        cure = f"{option}NAME" + (", or its height with --height" if at_others else "")
        raise NotHeldError(
            f"found no {wanted}{height}. It holds: {_in_brief(fields, quantities)}. "
            f"Choose a field with {cure}"
        )
    kinds = {(each.label, each.level_type, each.statistic) for each in choice.fields}
    if len(kinds) > 1 and (name or variable.name == "other"):
        labels = dict.fromkeys(_full_label(each) for each in choice.fields)
        raise InputError(
            f"several fields fit: {_in_brief(choice.fields, ())}. "
            f"Choose one with {option}NAME, from {listing(labels)}"
        )
    return choice


def _full_label(field: Field) -> str:
    unit = "_m" * (field.level_type == "m" and field.label != plain_name(field.name))
    return field.label + unit + (f"_{field.statistic}" if field.statistic != "instant" else "")


def _named(fields: list[Field], variable: Variable, name: str) -> list[Field]:
    name = plain_name(name)
    of_name = [field for field in fields if plain_name(field.name) == name]
    if variable.height is not None and of_name:
        return [field for field in of_name if field.is_at(variable)]
    exact = [field for field in fields if _full_label(field) == name]
    return exact or [field for field in fields if field.label == name] or of_name


def _by_quantity(fields: list[Field], variable: Variable) -> Choice:
    at_height = [field for field in fields if field.is_at(variable)]
    for statistic in _STATISTICS[variable.name]:
        by_quantity = defaultdict(list)
        for field in at_height:
            if field.statistic == statistic:
                by_quantity[field.quantity].append(field)
        if by_quantity[variable.name]:
            return Choice(by_quantity[variable.name])
        if variable.name in _COMPONENTS:
            east, north = (by_quantity[each] for each in _COMPONENTS[variable.name])
            if east and north:
                return Choice(east, north)
    return Choice([])
