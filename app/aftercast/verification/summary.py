"""The verification object that commands and routes give, made from sums."""

from typing import Any

import numpy as np

from aftercast.arrays import Array
from aftercast.models.forecasts import Source
from aftercast.verification.drift import calibration
from aftercast.verification.grouping import group_label
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.significance import LEAST_DAYS, stationary_bootstrap
from aftercast.verification.sums import Sums

Summary = dict[str, Any]
_FIGURES = "crps raw_crps crpss mae rmse bias coverage interval_width log_score spread_error_ratio"


def _ratio(above: float, below: float) -> float | None:
    return float(above / below) if below > 0 else None


def _skill(score: float, reference: float) -> float | None:
    return float(1 - score / reference) if reference > 0 else None


def _thresholds(sums: dict[str, Array], options: ScoreOptions) -> list[Summary]:
    count, listed = float(sums["count"]), []
    for k, threshold in enumerate(options.thresholds):
        events, hits, false_alarms = (round(sums[n][k]) for n in ("events", "hits", "false_alarms"))
        entry: Summary = {"threshold": threshold, "events": events}
        for score in ("brier", "twcrps"):
            entry[score] = float(sums[score][k] / count)
            entry[f"raw_{score}"] = float(sums[f"raw_{score}"][k] / count)
            entry[f"{score}_skill"] = _skill(sums[score][k], sums[f"raw_{score}"][k])
            if f"reference_{score}" in sums:
                entry[f"reference_{score}_skill"] = _skill(
                    sums[score][k], sums[f"reference_{score}"][k]
                )
        entry |= {
            "hits": hits,
            "misses": events - hits,
            "false_alarms": false_alarms,
            "correct_negatives": round(count) - events - false_alarms,
        }
        if "reliability" in sums:
            entry["reliability"] = [
                {"count": round(n), "forecast": _ratio(forecast, n), "observed": _ratio(seen, n)}
                for n, forecast, seen in sums["reliability"][k]
            ]
        listed.append(entry)
    return listed


def _figures(sums: dict[str, Array], options: ScoreOptions) -> Summary:
    if not sums:
        empty = ("pit_histogram", "rank_histogram", "quantile_loss", "thresholds", "sources")
        return {
            "count": 0,
            **dict.fromkeys([*_FIGURES.split(), *empty]),
            "impossible": 0,
            "nominal_coverage": options.coverage,
        }
    total = {name: float(value) for name, value in sums.items() if np.ndim(value) == 0}
    count, ranked = total["count"], sums["rank"].sum()
    spread = _ratio(total["variance"], total["squared_error"])
    figures = {
        "count": round(count),
        "crps": total["crps"] / count,
        "raw_crps": total["raw_crps"] / count,
        "crpss": _skill(total["crps"], total["raw_crps"]),
        "mae": total["absolute_error"] / count,
        "rmse": (total["squared_error"] / count) ** 0.5,
        "bias": total["error"] / count,
        "coverage": total["covered"] / count,
        "interval_width": total["width"] / count,
        "nominal_coverage": options.coverage,
        "pit_histogram": (sums["pit"] / count).tolist(),
        "rank_histogram": (sums["rank"] / ranked).tolist() if ranked and options.members else None,
        # A mean over only the cases with a density would flatter a method that lacks one.
        "log_score": total["log_score"] / count if total["with_density"] == count else None,
        "impossible": round(total["impossible"]),
        "spread_error_ratio": None if spread is None else spread**0.5,
        "quantile_loss": [
            {"level": level, "loss": float(loss / count)}
            for level, loss in zip(options.quantiles, sums["quantile_loss"], strict=True)
        ],
        "thresholds": _thresholds(sums, options),
        "sources": {Source(k).name.lower(): round(n) for k, n in enumerate(sums["sources"])},
    }
    if "reference_crps" in total:
        figures["reference_crps"] = total["reference_crps"] / count
        figures["reference_crpss"] = _skill(total["crps"], total["reference_crps"])
    return figures


def _intervals(daily: dict[str, Array]) -> Summary:
    """95 % confidence intervals, by the stationary bootstrap over days."""
    if len(daily.get("count", ())) < LEAST_DAYS:
        return {"crps_interval": None, "crpss_interval": None}
    days = stationary_bootstrap(daily["crps"] / daily["count"])
    crps = daily["crps"][days].sum(axis=1)

    def interval(name: str) -> list[float] | None:
        below = daily[name][days].sum(axis=1)
        if not below.all():
            return None
        draws = crps / below if name == "count" else 1 - crps / below
        return list(np.quantile(draws, [0.025, 0.975]).tolist())

    intervals = {"crps_interval": interval("count"), "crpss_interval": interval("raw_crps")}
    if "reference_crps" in daily:
        intervals["reference_crpss_interval"] = interval("reference_crps")
    return intervals


def summarise(
    daily: Sums, options: ScoreOptions, unit: str, by: str | None = None, groups: Sums | None = None
) -> Summary:
    """The whole from its sums by day, with the figures of each group if there are any."""
    terms = daily.terms()
    summary = {
        "unit": unit,
        **_figures({name: values.sum(axis=0) for name, values in terms.items()}, options),
        "warning_probability": options.warning_probability,
        **_intervals(terms),
        "calibration": calibration(daily),
    }
    if by is not None and groups is not None:
        grouped = groups.brief().terms()
        summary["by"] = by
        summary["groups"] = [
            {by: group_label(by, key), **_figures({n: v[k] for n, v in grouped.items()}, options)}
            for k, key in enumerate(groups.keys)
        ]
    return summary
