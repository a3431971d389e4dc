"""The verification report: one HTML file that needs nothing else."""

from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from aftercast.cases.table import Cases
from aftercast.cases.times import iso
from aftercast.models.forecasts import Forecasts
from aftercast.models.model import Model
from aftercast.verification import figures
from aftercast.verification.comparison import contrast
from aftercast.verification.figures import Figure
from aftercast.verification.importance import importance
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.summary import Summary
from aftercast.verification.verify import verify

#: Our judgement: the skill at a threshold that was exceeded less often is mostly chance.
_LEAST_EVENTS = 10
#: Every input costs a forecast of this many cases. Our balance of noise against the wait.
_IMPORTANCE_CASES = 8000
_THRESHOLD_SKILLS = {"brier_skill": "Brier skill", "twcrps_skill": "Threshold-weighted CRPS skill"}


class Section(NamedTuple):
    heading: str
    remark: str
    #: Each with its caption. One without a caption takes the whole width.
    figures: list[tuple[str, Figure]]


def plotly_script() -> str:
    """Plotly's JavaScript from the installed package, so that no page needs the network."""
    return resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")


def _first(methods: Mapping[str, Summary]) -> Summary:
    """Any one summary tells what the methods share: the cases, events and raw ensemble."""
    return next(iter(methods.values()))


def _frequent_thresholds(methods: Mapping[str, Summary]) -> list[int]:
    thresholds = _first(methods)["thresholds"]
    return [position for position, row in enumerate(thresholds) if row["events"] >= _LEAST_EVENTS]


def _calibration_section(methods: Mapping[str, Summary]) -> Section:
    ranks = _first(methods)["rank_histogram"]
    histograms = []
    if ranks:
        histograms.append(("Raw ensemble", figures.histogram(ranks, ranks=True)))
    for name, summary in methods.items():
        shown_as_ranks = name == "raw" and ranks
        if not shown_as_ranks:
            histograms.append((name, figures.histogram(summary["pit_histogram"])))
    remark = "Flat is calibrated. A U is overconfident, and a slope is biased."
    return Section("Calibration", remark, histograms)


def _skill_section(methods: Mapping[str, Summary]) -> Section:
    by_lead = figures.lines(
        methods, "groups", "lead_hours", "crpss", ("Lead time (h)", "CRPS skill")
    )
    charts = [("By lead time", by_lead)]
    if positions := _frequent_thresholds(methods):
        frequent = {
            name: {"rows": [summary["thresholds"][position] for position in positions]}
            for name, summary in methods.items()
        }
        axis_title = f"Threshold ({_first(methods)['unit']})"
        for score, title in _THRESHOLD_SKILLS.items():
            chart = figures.lines(frequent, "rows", "threshold", score, (axis_title, title))
            charts.append((f"{title} by threshold", chart))
    remark = f"Against the raw ensemble, for thresholds exceeded at least {_LEAST_EVENTS} times."
    return Section("Skill", remark, charts)


def _reliability_section(methods: Mapping[str, Summary]) -> Section:
    first = _first(methods)
    diagrams = []
    for position in _frequent_thresholds(methods):
        row = first["thresholds"][position]
        caption = f"Above {row['threshold']:g} {first['unit']}, {row['events']:,} events"
        diagrams.append((caption, figures.reliability(methods, position)))
    remark = (
        "On the diagonal, a probability means what it says. "
        f"Bins of under {figures.LEAST_BIN_CASES} cases are left out."
    )
    return Section("Reliability", remark, diagrams)


def _map_section(methods: Mapping[str, Summary], best_by_station: list[dict[str, Any]]) -> Section:
    chart = figures.best_method_map(best_by_station, list(methods))
    remark = "By mean CRPS. A map needs the stations' coordinates."
    return Section("Best method by station", remark, [("", chart)] if chart else [])


def _importance_section(models: Mapping[str, Model], cases: Cases) -> Section:
    charts = []
    for name, model in models.items():
        found = importance(model, cases, repeats=1, most_cases=_IMPORTANCE_CASES)
        charts.append((name, figures.importance(found["importance"])))
    remark = "Permutation importance of the inputs beside the ensemble itself."
    return Section("Importance", remark, charts)


def _period(cases: Cases) -> list[str] | None:
    """The dates of the first and the last valid time."""
    if len(cases) == 0:
        return None
    ends = (cases.valid_time.min(), cases.valid_time.max())
    return [iso(time).partition("T")[0] for time in ends]


def _number(value: float | None, digits: int = 3) -> str:
    return "n/a" if value is None else f"{value:.{digits}f}"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = _number
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(source)


def report(
    title: str,
    forecasts: Mapping[str, Forecasts],
    models: Mapping[str, Model],
    options: ScoreOptions,
    seconds: Mapping[str, float] | None = None,
) -> str:
    """The report on some methods' forecasts of the same cases, as the text of an HTML page.

    Args:
        title: The page's heading.
        forecasts: By method, forecasts of the same cases in the same order.
        models: By method. Those with predictors get a figure of their inputs' importance.
        options: The thresholds, interval and warning probability to verify.
        seconds: How long each method took to train, if the table is to show that.
    """
    methods = {name: verify(each, options, "lead_hours") for name, each in forecasts.items()}
    first = _first(methods)
    cases = next(iter(forecasts.values())).cases
    contrasted = contrast(forecasts)
    sections = []
    if first["count"]:
        sections = [
            _calibration_section(methods),
            _skill_section(methods),
            _reliability_section(methods),
            _map_section(methods, contrasted["best_by_station"]),
        ]
    with_predictors = {name: model for name, model in models.items() if model.manifest.predictors}
    if with_predictors and first["count"] > 1:
        sections.append(_importance_section(with_predictors, cases))
    return _template().render(
        title=title,
        variable=cases.variable.name.replace("_", " "),
        period=_period(cases),
        first=first,
        methods=methods,
        seconds=seconds or {},
        sections=sections,
        names=list(
            dict.fromkeys([*methods, *(row["method"] for row in contrasted["significance"])])
        ),
        pairs={(row["method"], row["against"]): row for row in contrasted["significance"]},
        plotly=plotly_script(),
    )
