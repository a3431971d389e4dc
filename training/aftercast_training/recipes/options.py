"""The options of each method. They are checked before any work, and need no heavy import."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from aftercast.cases.table import Cases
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


def _numbered(letter: str, names: tuple[str, ...]) -> BeforeValidator:
    """Accept the paper's `D4`, or `4`, for the fourth name."""
    known = {f"{prefix}{k + 1}": name for k, name in enumerate(names) for prefix in ("", letter)}
    known |= dict.fromkeys(("both", "combined"), "climatology_errors")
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


Groups = Annotated[str, AfterValidator(lambda text: parse_groups(text) and text)]


class Recipe(BaseModel):
    """A method with its options."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: ClassVar[str]

    leads: Literal["separate", "joint"] = "separate"
    by_run_hour: bool = False
    seed: int = Field(0, ge=0, lt=2**31)

    @property
    def needs_members(self) -> bool:
        return False

    @property
    def needs_predictors(self) -> bool:
        return False

    @property
    def uses_recent_errors(self) -> bool:
        return bool(getattr(self, "recent_errors", False))

    @property
    def is_divisible(self) -> bool:
        """Whether each lead time can be fitted from its own cases alone."""
        return self.leads == "separate" and not self.uses_recent_errors

    def as_dict(self) -> dict[str, Any]:
        """The options that were set, from which the same recipe can be built again."""
        return {"method": self.method, **self.model_dump(mode="json", exclude_unset=True)}

    def check_for(self, variable: Variable) -> None:
        """Refuse what makes no sense for this variable."""
        family = getattr(self, "family", None) or ""
        if variable.name == "temperature":
            if re.search("truncated|censored|log_normal", family):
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
        family: str = getattr(self, "family", None) or cases.variable.family
        if re.search("truncated|censored|log_normal", family) and cases.observation.min() < 0:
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

    pooling: Literal["auto", "global", "local", "distance", "cluster"] = "auto"
    distance: Annotated[
        Literal["geography", "climatology", "errors", "climatology_errors", "ensemble"],
        _numbered("d", _DISTANCES),
    ] = "climatology_errors"
    neighbours: int = Field(10, ge=1)
    features: Annotated[
        Literal["climatology", "errors", "climatology_errors"], _numbered("c", _FEATURE_SETS)
    ] = "climatology_errors"
    feature_count: int = Field(24, ge=1, le=1000)
    clusters: int = Field(10, ge=1)
    window: Annotated[str, AfterValidator(_window)] = "all"
    min_cases: int = Field(20, ge=5)

    @model_validator(mode="after")
    def _options_fit_the_pooling(self) -> Self:
        self._only_with(self.pooling == "distance", "pooling=distance", "distance", "neighbours")
        clustered = self.pooling == "cluster"
        self._only_with(clustered, "pooling=cluster", "features", "feature_count", "clusters")
        return self


class EmosRecipe(PooledRecipe):
    method = "emos"

    family: AnyFamily | None = None
    loss: Loss = "crps"
    location: Literal["mean", "groups", "members"] | None = None
    groups: Groups | None = None
    scale: Literal["log_sd", "variance", "sd", "mean", "mean_difference"] | None = None
    recent_errors: bool = False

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
    predictors: bool | Literal["means"] | Annotated[tuple[str, ...], BeforeValidator(_listed)] = (
        Field(True, union_mode="left_to_right")
    )
    time_features: bool = True
    #: The station table's coordinates and altitudes
    station_features: bool = True
    #: The ensemble's bias and coverage at the station
    station_history: bool = True
    recent_errors: bool = False

    @property
    def needs_predictors(self) -> bool:
        return self.predictors is not False


class RawRecipe(Recipe):
    method = "raw"

    leads: Literal["separate", "joint"] = "joint"


class ClimatologyRecipe(PooledRecipe):
    method = "climatology"
    cases_for_local = 20


class MbmRecipe(PooledRecipe):
    method = "mbm"

    groups: Groups | None = None

    @property
    def needs_members(self) -> bool:
        return True


class IdrRecipe(PooledRecipe):
    method = "idr"

    order: Literal["mean", "stochastic", "increasing_convex"] = "mean"
    #: How many random subsamples are averaged; 1 for one fit to all cases
    subsamples: int = Field(1, ge=1, le=1000)
    subsample_share: float = Field(0.5, gt=0, le=1)

    @model_validator(mode="after")
    def _share_needs_subsamples(self) -> Self:
        self._only_with(self.subsamples > 1, "subsamples above 1", "subsample_share")
        return self

    @property
    def needs_members(self) -> bool:
        return self.order != "mean"


class BoostingRecipe(PooledRecipe, PredictorOptions):
    method = "boosting"
    cases_for_local = 365

    family: SmoothFamily | None = None
    #: AIC is defined by the likelihood
    loss: Literal["log"] = "log"
    steps: int = Field(1000, ge=1)
    step_size: float = Field(0.05, gt=0, le=1)
    stopping: Literal["aic", "bic", "none"] = "aic"
    #: Whether boosting starts from the ensemble mean, not from the climatological mean
    anchor: bool = False


class ForestRecipe(PooledRecipe, PredictorOptions):
    method = "forest"
    cases_for_local = 2000

    trees: int = Field(200, ge=1, le=10_000)
    #: The share of the inputs that each split tries
    predictor_share: float = Field(0.5, gt=0, le=1)
    #: A node of at most this many cases is not split
    node_size: int = Field(5, ge=1)
    leaf_size: int = Field(1, ge=1)
    depth: int = Field(20, ge=1)
    #: The most cases in one tree, which bounds the size of the artefact
    tree_cases: int = Field(30_000, ge=10)
    importance: bool = True
    #: Whether the trees learn the error of the ensemble mean, and so can extrapolate
    anchor: bool = False


class NetworkRecipe(PredictorOptions):
    """What the three networks share. An option left at None adapts to the amount of data."""

    leads: Literal["separate", "joint"] = "joint"
    ensemble: Literal["statistics", "members", "both"] = "statistics"
    networks: int = Field(10, ge=1, le=100)
    hidden: Annotated[
        tuple[Annotated[int, Field(ge=1, le=4096)], ...], BeforeValidator(_listed)
    ] = (64, 32)
    activation: Literal["silu", "softplus", "relu"] = "silu"
    #: The size of the station embedding; 0 or false for none
    embedding: (
        Annotated[
            int,
            BeforeValidator(lambda v: {"false": 0, "true": 10}.get(str(v).lower(), v)),
            Field(ge=0, le=256),
        ]
        | None
    ) = None
    #: Whether the network predicts the departure from the ensemble mean, and so can extrapolate
    anchor: bool = True
    #: Whether the inputs also reach the outputs directly, past the hidden layers
    shortcut: bool = True
    epochs: int | None = Field(None, ge=1)
    #: Seconds after which training stops, so that the model then depends on the machine's speed
    time_limit: float | None = Field(None, gt=0)
    patience: int | None = Field(None, ge=1)
    batch_size: int | None = Field(None, ge=1)
    learning_rate: float | None = Field(None, gt=0)
    weight_decay: float | None = Field(None, ge=0)
    #: Whether training hides stations and predictors now and then, to learn to do without them
    masking: bool = True
    #: Whether the cases held out for early stopping train the networks in the end
    refit: bool = True

    @property
    def needs_members(self) -> bool:
        return self.ensemble != "statistics"


class DrnRecipe(NetworkRecipe):
    method = "drn"

    family: NetworkFamily | None = None
    loss: Loss = "crps"


class BqnRecipe(NetworkRecipe):
    method = "bqn"

    ensemble: Literal["statistics", "members", "both"] = "both"
    degree: int = Field(12, ge=2, le=40)
    #: The number of equidistant levels in the quantile loss
    levels: int = Field(49, ge=9, le=999)


class HenRecipe(NetworkRecipe):
    method = "hen"

    bins: int = Field(30, ge=3, le=200)
    loss: Loss = "crps"


class AutoRecipe(PredictorOptions):
    method = "auto"

    #: Its candidates split the lead times where that suits them
    leads: Literal["joint"] = "joint"
    by_run_hour: Literal[False] = False
    recent_errors: bool = True
    #: In seconds
    time_budget: float = Field(150, gt=0)

    @property
    def needs_members(self) -> bool:
        return True
