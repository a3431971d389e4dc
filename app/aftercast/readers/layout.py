"""What the columns of a table mean, from their names."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from aftercast.cases.stations import SITE_COLUMNS
from aftercast.cases.units import alternatives, standard_name
from aftercast.errors import InputError, listing
from aftercast.notes import note
from aftercast.readers.options import ReadOptions

#: Each role's other names, in order of preference.
ALIASES = {
    "station": "station_id stationid stations_id location location_id site site_id sid stn wmo_id "
    "wmo station_code station_number station_name",
    "init_time": "init init_date init_tm inittime initialisation_time initialization_time "
    "forecast_reference_time reference_time reftime run_time run base_time issue_time fcst_dttm "
    "fcdate",
    "lead_hours": "lead lead_time leadtime lead_h lead_hour lead_time_hours step forecast_period "
    "forecast_hour fhr horizon offset",
    "valid_time": "validtime valid valid_date valid_dttm validity_time obs_time observation_time "
    "mess_datum validdate",
    "observation": "obs observed observations measurement measured",
    "ensemble_mean": "ens_mean ensmean mean",
    "ensemble_sd": "ens_sd enssd ens_std ensemble_std ensemble_spread ens_spread sd std spread",
    "member": "number realization realisation ensemble_member member_id ens_member ensemble ens",
    "value": "forecast fcst",
    "latitude": "lat station_latitude",
    "longitude": "lon long lng station_longitude",
    "altitude": "alt elevation elev height station_altitude",
    "model_altitude": "model_orography model_elevation model_height orography orog",
}
#: What forecast centres and services call each variable.
VARIABLE_NAMES = {
    "wind_gust": "wind_gust wind_gusts gust gusts wind_gusts_10m wind_speed_of_gust p10fg6 10fg6 "
    "fg10 10fg 10fg3 i10fg fg vmax vmax_10m fx fx_911 fx_10",
    "wind_speed": "wind_speed windspeed wind wind_speed_10m 10si si10 ws ws10 wspd ff ff_10 f",
    "temperature": "temperature temperature_2m air_temperature t2m 2t t_2m temp tt_tu tt_10 t",
    "precipitation": "precipitation precipitation_amount lwe_thickness_of_precipitation_amount "
    "precip tp tp6 tot_prec rain rr r1 rws_10",
    "other": "",
}
UNIT_COLUMNS = ("unit", "units")
_ANY_TIME = ("time", "date", "datetime", "date_time", "timestamp", "unixtime")
_MEMBER_WORDS = "member|ensemble_member|ensemble|ens|mbr|mem|realization|pf|fc|e|m"
_BARE_MEMBER = re.compile(rf"(?:{_MEMBER_WORDS})?_?(\d+)")
_NAMED_MEMBER = re.compile(rf"(.+?)_(?:{_MEMBER_WORDS})_?(\d+)")
_NUMBERED = re.compile(r"(.+?)_(\d+)")
_GENERIC = ("x", "p", "pc", "var", "feature", "predictor", "covariate", "noise", "unnamed")
_NO_PREDICTOR = re.compile(
    r"|unnamed.*|column_?\d+|.*index.*level.*|(row_?)?(index|idx|id|nr|no|number|names?)|row|n"
    r"|year|month|day|hour|minute|doy|yday|day_of_year|(.*_)?(time|date|timestamp|datetime)"
    r"|unixtime|pit|crps|rank|bias|(.*_)?(error|err|residual)|(obs|observed|observation)_.*"
    r"|.*_(obs|observed|observation)"
)
_VERIF_PROBABILITY = re.compile(r"[pq]_?[\d_]+")
_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]\s*")
HOURS_PER_UNIT = {
    name: size
    for names, size in {
        "d day days": 24,
        "h hr hrs hour hours": 1,
        "min minute minutes": 1 / 60,
        "s sec second seconds": 1 / 3600,
        "nanoseconds": 1e-9 / 3600,
    }.items()
    for name in names.split()
}


def plain_name(name: str) -> str:
    """A column or predictor name in lower case, without a unit, stray spaces or punctuation."""
    match = _WITH_UNIT.fullmatch(name)
    return re.sub(r"[\W_]+", "_", (match[1] if match else name).lower()).strip("_")


def forecast_names(options: ReadOptions) -> list[str]:
    """What a file may call the variable, with the user's own name for it first."""
    given = [plain_name(options.columns["value"])] if "value" in options.columns else []
    return [*given, *VARIABLE_NAMES[options.variable.name].split()]


def quantity_named(name: str) -> str:
    """The variable that centres and services know by this name, or ""."""
    plain = plain_name(name)
    return next((each for each, names in VARIABLE_NAMES.items() if plain in names.split()), "")


def is_known_unit(text: str) -> bool:
    """Whether it is a unit of a variable or of a lead time."""
    return len(alternatives(standard_name(text))) > 1 or text.lower() in HOURS_PER_UNIT


def is_of_forecasts(names: Iterable[str]) -> bool:
    """Whether columns of these names hold a lead time, a run or an ensemble."""
    plain = {plain_name(name) for name in names}
    roles = "init_time", "lead_hours", "ensemble_mean", "member"
    telling = {name for role in roles for name in (role, *ALIASES[role].split())} | {
        "fcst",
        "forecast",
    }
    has_members = any(name.startswith(("member", "ens_")) or "_member" in name for name in plain)
    return has_members or not plain.isdisjoint(telling - {"mean", "number", "offset"})


def _unit_in(name: str) -> str | None:
    match = _WITH_UNIT.fullmatch(name)
    return standard_name(match[2]) if match else None


@dataclass
class Layout:
    """The file's column for each role, its member columns in order, and its predictors."""

    roles: dict[str, str] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)
    #: Members of other variables, by variable
    other_members: dict[str, list[str]] = field(default_factory=dict)
    predictors: dict[str, str] = field(default_factory=dict)

    @property
    def is_long(self) -> bool:
        return "member" in self.roles or "percentile" in self.roles

    def unit_of(self, columns: Iterable[str], like: str) -> str | None:
        """The unit that these columns' headers declare, as in `obs (km/h)`."""
        declared = {unit for column in columns if (unit := _unit_in(column))}
        if len(declared) > 1 or (like and declared - set(alternatives(like))):
            raise InputError(f"the headers give units that do not fit {like}: {listing(declared)}")
        return declared.pop() if declared else None

    @property
    def hours_per_lead_unit(self) -> float:
        unit = (_unit_in(self.roles["lead_hours"]) or "h").lower()
        if unit not in HOURS_PER_UNIT:
            raise InputError(
                f"'{unit}' is no unit of lead time; use days, hours, minutes or seconds"
            )
        return HOURS_PER_UNIT[unit]


class _Columns:
    """The columns that have no meaning yet, by plain name."""

    def __init__(self, names: Sequence[str], options: ReadOptions, roles: Iterable[str]) -> None:
        self.all, self.layout = list(names), Layout()
        self.free: dict[str, str] = {}
        for name in names:
            plain = plain_name(name)
            if plain and plain in self.free:
                raise InputError(f"two columns are named '{plain}'; remove or rename one")
            self.free[plain] = name
        # One set of --column options serves case, station and observation files alike.
        self.unmatched = {}
        for ours, theirs in options.columns.items():
            if plain_name(theirs) in self.free:
                column = self.free.pop(plain_name(theirs))
                if ours in ALIASES:
                    self.layout.roles[ours] = column
                else:
                    self.free[plain_name(ours)] = column
            elif theirs in ALIASES and ours not in ALIASES and plain_name(ours) in self.free:
                raise InputError(f"our name for a column comes first, as in {theirs}={ours}")
            else:
                self.unmatched[ours] = theirs
        for role in roles:
            self.claim(role, [role, *ALIASES[role].split()])

    def claim(self, role: str, names: Iterable[str]) -> bool:
        found = next((name for name in names if name in self.free), None)
        if role not in self.layout.roles and found is not None:
            self.layout.roles[role] = self.free.pop(found)
        return role in self.layout.roles

    def require(self, role: str) -> None:
        if role not in self.layout.roles:
            raise InputError(
                f"there is no column '{self.unmatched.get(role, role)}' among "
                f"{listing(self.all, 12)}; name it with --column {role}=NAME"
            )


def own_layout(names: Sequence[str]) -> Layout:
    """The meaning of columns that a reader has given our names."""
    layout = Layout()
    for name in names:
        if name in ALIASES or name == "percentile":
            layout.roles[name] = name
        elif name.startswith("member_"):
            layout.members.append(name)
        else:
            layout.predictors[name] = name
    return layout


def case_layout(names: Sequence[str], options: ReadOptions) -> Layout:
    """The meaning of a forecast table's columns."""
    from_verif = bool({"fcst", "pit"} & {plain_name(name) for name in names})
    columns = _Columns(names, options, [role for role in ALIASES if role != "value"])
    layout, roles = columns.layout, columns.layout.roles
    columns.claim("station", ["id", "name"])
    columns.require("station")
    _claim_times(columns, options, from_verif)
    for role in columns.unmatched.keys() & {"observation", "ensemble_mean", "ensemble_sd"}:
        if role != "observation" or "observation" not in roles:
            note(f"there is no column '{columns.unmatched[role]}' to use as {role}")
    _claim_members(columns, options)
    for plain, name in columns.free.items():
        excluded = _NO_PREDICTOR.fullmatch(plain) or plain in _KEY_ALIASES
        if not excluded and not (from_verif and _VERIF_PROBABILITY.fullmatch(plain)):
            layout.predictors[plain] = name
    return layout


_KEY_ALIASES = {
    alias
    for role in ("station", "init_time", "lead_hours", "valid_time", "observation", *SITE_COLUMNS)
    for alias in (role, *ALIASES[role].split())
}


def _claim_times(columns: _Columns, options: ReadOptions, from_verif: bool) -> None:
    roles = columns.layout.roles
    has_init = "init_time" in roles or options.init_time is not None
    if has_init and "lead_hours" not in roles:
        columns.claim("valid_time", _ANY_TIME)
    elif not has_init and not {"lead_hours", "valid_time"} <= roles.keys():
        has_init = columns.claim("init_time", _ANY_TIME)
        if has_init and "valid_time" not in roles and not from_verif:
            name = roles["init_time"]
            note(
                f"took '{name}' as the initialisation time; "
                f"if it is the valid time, pass --column valid_time={name}"
            )
    if not has_init and not {"lead_hours", "valid_time"} <= roles.keys():
        columns.require("init_time")
    if "valid_time" not in roles:
        columns.require("lead_hours")


def member_families(free: dict[str, str]) -> dict[str, list[str]]:
    """Numbered columns by the variable that they belong to; "" for bare `member_3` or `e3`."""
    found: dict[str, dict[int, str]] = {}
    unmarked: dict[str, dict[int, str]] = {}
    for plain in free:
        if match := _BARE_MEMBER.fullmatch(plain):
            family, number = found.setdefault("", {}), int(match[1])
        elif match := _NAMED_MEMBER.fullmatch(plain):
            family, number = found.setdefault(match[1], {}), int(match[2])
        elif match := _NUMBERED.fullmatch(plain):
            family, number = unmarked.setdefault(match[1], {}), int(match[2])
        else:
            continue
        if number in family:
            raise InputError(
                f"'{family[number]}' and '{plain}' both look like member {number}; "
                "name the members with --members"
            )
        family[number] = plain
    for name, family in unmarked.items():
        # `t2m_1`, `t2m_2`, `t2m_3` are members; `u_500`, `u_700`, `u_850` are levels.
        counts_up = min(family) <= 1 and max(family) - min(family) == len(family) - 1
        as_large = len(family) == len(found.get("", family))
        if len(family) >= 3 and counts_up and as_large and name not in {*found, *_GENERIC}:
            found[name] = family
    return {name: [family[k] for k in sorted(family)] for name, family in found.items()}


def _chosen_members(columns: _Columns, patterns: Sequence[str]) -> list[str]:
    def natural(name: str) -> list[str]:
        return [part.zfill(9) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

    chosen: list[str] = []
    for pattern in patterns:
        matches = [
            plain
            for plain, name in columns.free.items()
            if fnmatch.fnmatchcase(name.strip().lower(), pattern.lower())
            or fnmatch.fnmatchcase(plain, pattern.lower())
        ]
        if not matches:
            raise InputError(f"no column matches --members '{pattern}': {listing(columns.all, 12)}")
        chosen += sorted(matches, key=natural)
    return [columns.free.pop(plain) for plain in dict.fromkeys(chosen)]


def _claim_members(columns: _Columns, options: ReadOptions) -> None:
    layout, free = columns.layout, columns.free
    own_names = forecast_names(options)
    value_names = [*own_names, "value", *ALIASES["value"].split()]
    if not options.members and "" not in member_families(free):
        has_value = "value" in layout.roles or not free.keys().isdisjoint(value_names)
        if layout.is_long or (has_value and columns.claim("percentile", ["percentile"])):
            columns.claim("value", value_names)
            columns.require("value")
            return
    layout.roles.pop("member", None)
    layout.members = _chosen_members(columns, options.members)
    families = {
        name: [free.pop(plain) for plain in family]
        for name, family in member_families(free).items()
    }
    if not layout.members and "value" not in layout.roles:
        own = next((name for name in ["", *value_names] if name in families), None)
        if own is None and len(families) == 1 and "ensemble_mean" not in layout.roles:
            own = next(iter(families))
            note(f"took the columns of '{own}' as the members of {options.variable.name}")
        if own is not None:
            layout.members = families.pop(own)
    layout.other_members = {name or "other": family for name, family in families.items()}
    if layout.members:
        return
    if columns.claim("ensemble_mean", [f"{name}_mean" for name in own_names]):
        columns.claim("ensemble_sd", [f"{n}_{sd}" for n in own_names for sd in ("sd", "std")])
        columns.require("ensemble_sd")
    elif columns.claim("value", value_names):
        layout.members = [layout.roles.pop("value")]
    else:
        raise InputError(
            "there are no members (member_01, member_02, ...) and no ensemble_mean and ensemble_sd "
            f"among {listing(columns.all, 12)}; name the member columns with --members"
        )


def station_layout(names: Sequence[str], options: ReadOptions) -> Layout:
    """The meaning of a station table's columns."""
    columns = _Columns(names, options, ["station", *SITE_COLUMNS])
    columns.claim("station", ["id", "name"])
    for role in ("station", "latitude", "longitude"):
        columns.require(role)
    return columns.layout


def observation_layout(names: Sequence[str], options: ReadOptions) -> Layout:
    """The meaning of an observation table's columns."""
    roles = ["station", "valid_time", "observation", "init_time", "lead_hours", *SITE_COLUMNS]
    columns = _Columns(names, options, roles)
    columns.claim("station", ["id", "name"])
    columns.require("station")
    if "lead_hours" in columns.layout.roles:
        _claim_times(columns, options, from_verif=True)
    else:
        columns.claim("valid_time", _ANY_TIME)
        columns.require("valid_time")
    if "value" in columns.layout.roles:
        columns.layout.roles.setdefault("observation", columns.layout.roles["value"])
    columns.claim("observation", [*VARIABLE_NAMES[options.variable.name].split(), "value"])
    columns.require("observation")
    return columns.layout
