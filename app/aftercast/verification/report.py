"""The verification report: one HTML file that needs nothing else."""

from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

import jinja2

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

_LEAST_EVENTS = 10
_IMPORTANCE_CASES = 8000
Section = tuple[str, str, list[tuple[str, Figure]]]


def plotly_script() -> str:
    return resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8")


def _sections(methods: Mapping[str, Summary], best: list[dict[str, Any]]) -> Iterator[Section]:
    first = next(iter(methods.values()))
    unit, ranks = first["unit"], first["rank_histogram"]
    histograms = [("Raw ensemble", figures.histogram(ranks, ranks=True))] if ranks else []
    histograms += [
        (name, figures.histogram(each["pit_histogram"]))
        for name, each in methods.items()
        if name != "raw" or not ranks
    ]
    yield (
        "Calibration",
        "Flat is calibrated. A U is overconfident, and a slope is biased.",
        histograms,
    )

    skill = [
        (
            "By lead time",
            figures.lines(
                methods, "groups", "lead_hours", "crpss", ("Lead time (h)", "CRPS skill")
            ),
        )
    ]
    seen = [k for k, row in enumerate(first["thresholds"]) if row["events"] >= _LEAST_EVENTS]
    common = {
        name: {"rows": [each["thresholds"][k] for k in seen]} for name, each in methods.items()
    }
    for title, score in (
        (("Brier skill", "brier_skill"), ("Threshold-weighted CRPS skill", "twcrps_skill"))
        if seen
        else ()
    ):
        skill.append(
            (
                f"{title} by threshold",
                figures.lines(common, "rows", "threshold", score, (f"Threshold ({unit})", title)),
            )
        )
    yield (
        "Skill",
        f"Against the raw ensemble, for thresholds exceeded at least {_LEAST_EVENTS} times.",
        skill,
    )

    diagrams = [
        (
            f"Above {first['thresholds'][k]['threshold']:g} {unit}, "
            f"{first['thresholds'][k]['events']:,} events",
            figures.reliability(methods, k),
        )
        for k in seen
    ]
    yield (
        "Reliability",
        "On the diagonal, a probability means what it says. Bins of under 5 cases are left out.",
        diagrams,
    )

    chart = figures.best_method_map(best, list(methods))
    yield (
        "Best method by station",
        "By mean CRPS. A map needs the stations' coordinates.",
        [("", chart)] if chart else [],
    )


def report(
    title: str,
    forecasts: Mapping[str, Forecasts],
    models: Mapping[str, Model],
    options: ScoreOptions,
    seconds: Mapping[str, float] | None = None,
) -> str:
    """The report on some methods' forecasts of the same cases."""
    methods = {name: verify(each, options, "lead_hours") for name, each in forecasts.items()}
    first, cases = next(iter(methods.values())), next(iter(forecasts.values())).cases
    contrasted = contrast(forecasts)
    sections = list(_sections(methods, contrasted["best_by_station"])) if first["count"] else []
    shuffled = [
        (
            name,
            figures.importance(
                importance(model, cases, repeats=1, most_cases=_IMPORTANCE_CASES)["importance"]
            ),
        )
        for name, model in models.items()
        if model.manifest.predictors and first["count"] > 1
    ]
    if shuffled:
        sections.append(
            (
                "Importance",
                "Permutation importance of the inputs beside the ensemble itself.",
                shuffled,
            )
        )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = lambda value, digits=3: (
        "n/a" if value is None else f"{value:.{digits}f}"
    )
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return environment.from_string(template).render(
        title=title,
        variable=cases.variable.name.replace("_", " "),
        period=[iso(f(cases.valid_time))[:10] for f in (min, max)] if len(cases) else None,
        first=first,
        methods=methods,
        seconds=seconds or {},
        sections=sections,
        names=list(dict.fromkeys([*methods, "raw"])),
        pairs={(row["method"], row["against"]): row for row in contrasted["significance"]},
        plotly=plotly_script(),
    )
