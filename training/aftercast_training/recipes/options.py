"""The options of each method. They are checked before any work, and need no heavy import."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from aftercast.cases.table import Cases
from aftercast.cases.times import HOUR, duration
from aftercast.cases.variables import Variable
from aftercast.errors import InputError
from aftercast_training.recipes.member_groups import parse_groups

SmoothFamily = Literal[
    "normal",
    "logistic",
    "truncated_normal",
    "truncated_logistic",
    "censored_normal",
    "censored_logistic",
]
NetworkFamily = Literal[SmoothFamily, "log_normal"]
AnyFamily = Literal[NetworkFamily, "gev", "truncated_gev"]
Loss = Literal["crps", "log"]
_DISTANCES = ("geography", "climatology", "errors", "climatology_errors", "ensemble")
_FEATURE_SETS = ("climatology", "errors", "climatology_errors")
#: The embedding's size for `embedding=true`, as in Schulz and Lerch, table 5
_PAPER_EMBEDDING = 10


def _numbered(letter: str, names: tuple[str, ...]) -> BeforeValidator:
    """Accept the paper's `D4`, or `4`, for the fourth name."""
    known = {"both": "climatology_errors", "combined": "climatology_errors"}
    for number, name in enumerate(names, start=1):
        known[f"{number}"] = name
        known[f"{letter}{number}"] = name
    return BeforeValidator(lambda value: known.get(str(value).lower(), value))


def _window(text: str) -> str:
    text = text.replace("centred", "centered")
    if not re.fullmatch(r"all|seasonal|(rolling|centered):[1-9]\d{0,4}", text):
        raise ValueError("choose from all, seasonal, rolling:DAYS, centered:DAYS")
    return text


def _listed(value: object) -> object:
    if isinstance(value, str):
        return [] if value in ("", "none", "0", "false") else value.replace(" ", "").split(",")
    return [value] if isinstance(value, int) else value


def _groups(text: str) -> str:
    parse_groups(text)
    return text


def _embedding_size(value: object) -> object:
    return {"false": 0, "true": _PAPER_EMBEDDING}.get(str(value).lower(), value)


def _ends_at_zero(family: str) -> bool:
    return family.startswith(("truncated", "censored", "log_normal"))


Groups = Annotated[str, AfterValidator(_groups)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Widths = Annotated[tuple[Annotated[int, Field(ge=1, le=4096)], ...], BeforeValidator(_listed)]
EmbeddingSize = Annotated[int, BeforeValidator(_embedding_size), Field(ge=0, le=256)]


def _as_hours(value: object) -> object:
    has_unit = isinstance(value, str) and value[-1:].isalpha()
    return duration(str(value), "reporting_delay") / HOUR if has_unit else value


#: Hours before a run's start at which its recent errors end. None takes what the store measured.
ReportingDelay = Annotated[
    Annotated[float, Field(ge=0, le=30 * 24)] | None, BeforeValidator(_as_hours)
]


class Recipe(BaseModel):
    """A method with its options."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: ClassVar[str]

    #: A model for each lead time, or one for all
    leads: Literal["separate", "joint"] = "separate"
    #: Whether each hour at which runs start has its own model
    by_run_hour: bool = False
    #: The same data, recipe and seed give the same model
    seed: int = Field(0, ge=0, lt=2**31)
    #: Whether observations that quality control flags are left out
    quality_control: bool = True

    @property
    def needs_members(self) -> bool:
        """Whether the members are read from the archive, and not just their mean and sd."""
        return False

    @property
    def needs_predictors(self) -> bool:
        """Whether the archive's predictors are read."""
        return False

    @property
    def uses_recent_errors(self) -> bool:
        return bool(getattr(self, "recent_errors", False))

    @property
    def is_divisible(self) -> bool:
        """Whether each lead time can be fitted from its own cases alone."""
        return self.leads == "separate" and not self.uses_recent_errors

    def delay_seconds(self, measured: int) -> int:
        """The reporting delay to train with: the recipe's own, or else the measured one."""
        own: float | None = getattr(self, "reporting_delay", None)
        return measured if own is None else round(own * HOUR)

    def as_dict(self) -> dict[str, Any]:
        """The options that were set, from which the same recipe can be built again."""
        return {"method": self.method, **self.model_dump(mode="json", exclude_unset=True)}

    def check_for(self, variable: Variable) -> None:
        """Refuse what makes no sense for this variable."""
        family = getattr(self, "family", None) or ""
        if variable.name == "temperature":
            if _ends_at_zero(family):
                raise InputError(
                    f"family={family} ends at zero, which temperature does not; "
                    "choose from normal, logistic"
                )
            if getattr(self, "scale", None) == "mean":
                raise InputError(
                    "scale=mean needs a variable that cannot be negative; choose from log_sd, "
                    "variance, sd, mean_difference"
                )

    def family_for(self, cases: Cases) -> str:
        """The recipe's family, or else the variable's own, if it can hold these observations."""
        family: str = getattr(self, "family", None) or cases.variable.family
        if _ends_at_zero(family) and cases.observation.min() < 0:
            raise InputError(f"family={family} ends at zero, but some observations are negative")
        return family

    def _only_with(self, holds: bool, condition: str, *names: str) -> None:
        for name in self.model_fields_set.intersection(names):
            if not holds:
                raise ValueError(f"{name} only has a meaning with {condition}")


class PooledRecipe(Recipe):
    """The options of every method that is fitted to pools of stations in windows of time."""

    #: With fewer cases for a typical station, `pooling=auto` pools all stations
    cases_for_local: ClassVar[int] = 60

    #: Which stations train a station's fit: all, itself, its most similar ones, or its cluster
    pooling: Literal["auto", "global", "local", "distance", "cluster"] = "auto"
    #: What makes stations similar: D1 to D5 of Lerch and Baran, section 3.3
    distance: Annotated[
        Literal["geography", "climatology", "errors", "climatology_errors", "ensemble"],
        _numbered("d", _DISTANCES),
    ] = "climatology_errors"
    #: The stations in a pool by distance, with the station itself
    neighbours: int = Field(10, ge=1)
    #: Whose quantiles describe a station for clustering: the paper's feature sets 1 to 3
    features: Annotated[
        Literal["climatology", "errors", "climatology_errors"], _numbered("c", _FEATURE_SETS)
    ] = "climatology_errors"
    #: The number of those quantiles
    feature_count: int = Field(24, ge=1, le=1000)
    #: The most clusters in a window
    clusters: int = Field(10, ge=1)
    #: Which times train a fit: all, seasonal, rolling:DAYS or centered:DAYS
    window: Annotated[str, AfterValidator(_window)] = "all"
    #: The fewest cases for a fit
    min_cases: int = Field(20, ge=5)

    @model_validator(mode="after")
    def _options_fit_the_pooling(self) -> Self:
        self._only_with(self.pooling == "distance", "pooling=distance", "distance", "neighbours")
        clustered = self.pooling == "cluster"
        self._only_with(clustered, "pooling=cluster", "features", "feature_count", "clusters")
        return self


class EmosRecipe(PooledRecipe):
    """A distribution regressed on the ensemble's mean and spread."""

    method = "emos"

    #: The forecast distribution; None for the variable's own
    family: AnyFamily | None = None
    #: What training minimises: the CRPS or the log score
    loss: Loss = "crps"
    #: What gets a weight in the location; None for the groups if there are any, else the mean
    location: Literal["mean", "groups", "members"] | None = None
    #: Exchangeable members, as in 1-5,6-10
    groups: Groups | None = None
    #: How the scale follows the ensemble; None for what suits the family
    scale: Literal["log_sd", "variance", "sd", "mean", "mean_difference"] | None = None
    #: Whether the station's latest known errors are predictors
    recent_errors: bool = False
    reporting_delay: ReportingDelay = None

    @model_validator(mode="after")
    def _groups_fit_the_location(self) -> Self:
        if self.location == "groups" and self.groups is None:
            raise ValueError("location=groups needs groups, such as groups=1-5,6-10")
        self._only_with(self.location in (None, "groups"), "location=groups", "groups")
        return self

    @property
    def needs_members(self) -> bool:
        return bool(self.groups) or self.location == "members" or self.scale == "mean_difference"


class PredictorOptions(Recipe):
    """Which inputs a method with predictors is offered."""

    #: true for all of the archive's, false for none, `means` for all but `*_sd`, or their names
    predictors: bool | Literal["means"] | Names = Field(True, union_mode="left_to_right")
    #: The lead time, and the season and hour if the archive is long enough
    time_features: bool = True
    #: The station table's coordinates and altitudes
    station_features: bool = True
    #: The ensemble's bias and coverage at the station
    station_history: bool = True
    #: Whether the station's latest known errors are predictors
    recent_errors: bool = False
    reporting_delay: ReportingDelay = None

    @property
    def needs_predictors(self) -> bool:
        return self.predictors is not False


class RawRecipe(Recipe):
    """The ensemble as it is."""

    method = "raw"

    leads: Literal["separate", "joint"] = "joint"


class ClimatologyRecipe(PooledRecipe):
    """Past observations of the station and hour."""

    method = "climatology"
    cases_for_local = 20


class MbmRecipe(PooledRecipe):
    """Each member shifted and stretched."""

    method = "mbm"

    #: Sub-ensembles with coefficients of their own, as in 1-5,6-10
    groups: Groups | None = None

    @property
    def needs_members(self) -> bool:
        return True


class IdrRecipe(PooledRecipe):
    """Isotonic distributional regression."""

    method = "idr"

    #: When one ensemble is below another: by its mean, by every sorted member, or by the means
    #: of its largest one, two, ... members
    order: Literal["mean", "stochastic", "increasing_convex"] = "mean"
    #: How many random subsamples are averaged; 1 for one fit to all cases
    subsamples: int = Field(1, ge=1, le=1000)
    #: The share of the cases in each subsample
    subsample_share: float = Field(0.5, gt=0, le=1)

    @model_validator(mode="after")
    def _share_needs_subsamples(self) -> Self:
        self._only_with(self.subsamples > 1, "subsamples above 1", "subsample_share")
        return self

    @property
    def needs_members(self) -> bool:
        return self.order != "mean"


class BoostingRecipe(PooledRecipe, PredictorOptions):
    """EMOS on predictors chosen by boosting."""

    method = "boosting"
    cases_for_local = 365

    #: The forecast distribution; None for the variable's own
    family: SmoothFamily | None = None
    #: AIC is defined by the likelihood
    loss: Literal["log"] = "log"
    #: The most steps, each of which moves one coefficient
    steps: int = Field(1000, ge=1)
    #: The share of the least-squares step that is taken
    step_size: float = Field(0.05, gt=0, le=1)
    #: The criterion that picks the step to keep; none keeps the last
    stopping: Literal["aic", "bic", "none"] = "aic"
    #: Whether boosting starts from the ensemble mean, not from the climatological mean
    anchor: bool = False


class ForestRecipe(PooledRecipe, PredictorOptions):
    """A quantile regression forest."""

    method = "forest"
    cases_for_local = 2000

    #: The number of trees in each forest
    trees: int = Field(200, ge=1, le=10_000)
    #: The share of the inputs that each split tries
    predictor_share: float = Field(0.5, gt=0, le=1)
    #: A node of at most this many cases is not split
    node_size: int = Field(5, ge=1)
    #: The fewest cases in a leaf
    leaf_size: int = Field(1, ge=1)
    #: The most splits between the root and a leaf
    depth: int = Field(20, ge=1)
    #: The most cases in one tree, which bounds the size of the artefact
    tree_cases: int = Field(30_000, ge=10)
    #: Whether each input's out-of-bag importance is measured
    importance: bool = True
    #: Whether the trees learn the error of the ensemble mean, and so can extrapolate
    anchor: bool = False


class NetworkRecipe(PredictorOptions):
    """What the three networks share. An option left at None adapts to the amount of data."""

    leads: Literal["separate", "joint"] = "joint"
    #: What the network sees of the ensemble: its mean and sd, its sorted members, or both
    ensemble: Literal["statistics", "members", "both"] = "statistics"
    #: How many networks are trained from different starts, and combined
    networks: int = Field(10, ge=1, le=100)
    #: The width of each hidden layer; none for a linear model
    hidden: Widths = (64, 32)
    #: The function after each hidden layer
    activation: Literal["silu", "softplus", "relu"] = "silu"
    #: The size of the station embedding; 0 or false for none
    embedding: EmbeddingSize | None = None
    #: Whether the network predicts the departure from the ensemble mean, and so can extrapolate
    anchor: bool = True
    #: Whether the inputs also reach the outputs directly, past the hidden layers
    shortcut: bool = True
    #: The most passes over the training cases
    epochs: int | None = Field(None, ge=1)
    #: Seconds after which training stops, so that the model then depends on the machine's speed
    time_limit: float | None = Field(None, gt=0)
    #: Training stops after this many epochs without a better validation loss
    patience: int | None = Field(None, ge=1)
    #: The cases in one step of each network
    batch_size: int | None = Field(None, ge=1)
    #: AdamW's step size
    learning_rate: float | None = Field(None, gt=0)
    #: AdamW's decay of all weights but the biases
    weight_decay: float | None = Field(None, ge=0)
    #: Whether training hides stations and predictors now and then, to learn to do without them
    masking: bool = True
    #: Whether the cases held out for early stopping train the networks in the end
    refit: bool = True

    @property
    def needs_members(self) -> bool:
        return self.ensemble != "statistics"


class DrnRecipe(NetworkRecipe):
    """A network that gives a distribution's location and scale."""

    method = "drn"

    #: The forecast distribution; None for the variable's own
    family: NetworkFamily | None = None
    #: What training minimises: the CRPS or the log score
    loss: Loss = "crps"


class BqnRecipe(NetworkRecipe):
    """A network that gives a quantile function, as a Bernstein polynomial."""

    method = "bqn"

    ensemble: Literal["statistics", "members", "both"] = "both"
    #: The degree of the polynomial
    degree: int = Field(12, ge=2, le=40)
    #: The number of equidistant levels in the quantile loss
    levels: int = Field(49, ge=9, le=999)


class HenRecipe(NetworkRecipe):
    """A network that gives a histogram."""

    method = "hen"

    #: The most bins
    bins: int = Field(30, ge=3, le=200)
    #: What training minimises: the CRPS or the log score
    loss: Loss = "crps"


class AutoRecipe(PredictorOptions):
    """A blend of the other methods, chosen by validation in time."""

    method = "auto"

    #: Its candidates split the lead times where that suits them
    leads: Literal["joint"] = "joint"
    by_run_hour: Literal[False] = False
    recent_errors: bool = True
    #: About how long the choice and the fits may take, in seconds
    time_budget: float = Field(150, gt=0)

    @property
    def needs_members(self) -> bool:
        return True
