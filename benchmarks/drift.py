"""How often the calibration state is right, on simulated errors that are strongly correlated."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from scipy.special import ndtr

from aftercast.arrays import Array
from aftercast.cases.times import DAY
from aftercast.models.forecasts import Forecasts
from aftercast.verification.drift import STATES, TERMS, WINDOWS, judge
from aftercast.verification.scores import ScoreOptions, case_scores
from aftercast_training.pipeline.train import train_on
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import table

#: By name, daily sums whose first axis is the day
Terms = dict[str, Array]
OK = STATES.index("ok")
TOO_FEW = STATES.index("too_few")
HISTORY = WINDOWS[-1]
#: The days within which a fault should show
PROMPT = 14
YEAR = 365
_COURSE_COLUMNS = (
    "Median days to raise",
    "Held without a break",
    "Later days raised",
    "Median days to clear",
    "90 % clear within",
)
_LEADS = 4
#: Of the variance that is not common, the share that a station's lead times have together
_STATION_SHARE = 0.8
#: Days that let the persistent errors forget their start
_SPIN_UP = 15
#: In m/s. It is about one standard deviation of the simulated gusts' errors.
_GUST_BIAS = 2.0
_GUST_STATIONS = 40
_GUST_MEMBERS = 8
#: The simulated networks, and the stations of each that are given the bias in turn
_GUST_NETWORKS = 5
_BAD_STATIONS = (0, 10, 20, 30)


@dataclass(frozen=True)
class Network:
    """Stations whose errors are standard normal, as their forecasts say."""

    stations: int
    #: The share of the errors' variance that all stations have together
    common: float
    #: The day-to-day correlation of that part, and of each station's part
    correlation: float

    def errors(self, days: int, trials: int, seed: int) -> Array:
        """(days, trials, stations, leads)"""
        random = np.random.default_rng(seed)
        shocks = random.standard_normal((_SPIN_UP + days, trials, 1 + self.stations, 1))
        rho = self.correlation
        slow = lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[_SPIN_UP:]
        fast = random.standard_normal((days, trials, self.stations, _LEADS), np.float32)
        local = _STATION_SHARE**0.5 * slow[:, :, 1:] + (1 - _STATION_SHARE) ** 0.5 * fast
        return np.asarray(self.common**0.5 * slow[:, :, :1] + (1 - self.common) ** 0.5 * local)


def daily_terms(errors: Array) -> Terms:
    """The sums of errors (days, series, ...) for each day and series."""
    pit = ndtr(errors).reshape(*errors.shape[:2], -1)
    return {
        "count": np.full(pit.shape[:2], float(pit.shape[2])),
        "pit_mean": pit.sum(axis=2),
        "pit_extremity": np.abs(2 * pit - 1).sum(axis=2),
    }


def states_day_by_day(terms: Terms) -> Array:
    """(days, series): the state that each day gets from the days up to it."""
    windows = {}
    for name, values in terms.items():
        with_empty_past = np.pad(values, ((HISTORY - 1, 0), (0, 0)))
        each_day = sliding_window_view(with_empty_past, HISTORY, axis=0)
        windows[name] = np.ascontiguousarray(each_day.reshape(-1, HISTORY).T)
    return judge(windows).reshape(terms["count"].shape)


def is_alarm(states: Array) -> Array:
    return np.asarray((states != OK) & (states != TOO_FEW))


def named(errors: Array) -> Array:
    """(trials, stations): whether each station is named after the last day."""
    networks = errors.swapaxes(0, 1)
    return is_alarm(np.array([judge(daily_terms(each), one_network=True) for each in networks]))


def _false_and_true_alarms(network: Network, seed: int) -> list[object]:
    errors = network.errors(HISTORY, 1000, seed)
    calibrated = daily_terms(errors)
    early = {name: values[:PROMPT] for name, values in calibrated.items()}
    shifted = daily_terms(errors[-PROMPT:] + 1)
    broken = {name: np.vstack([calibrated[name][:-PROMPT], shifted[name]]) for name in shifted}
    shares = [
        is_alarm(judge(early)).mean(),
        is_alarm(judge(calibrated)).mean(),
        np.mean(judge(broken) == STATES.index("biased")),
    ]
    return [*_described(network), *(f"{share:.1%}" for share in shares)]


def _lasting_fault(network: Network, shift: float, spread: float, seed: int) -> list[object]:
    errors = network.errors(HISTORY + YEAR + HISTORY, 100, seed)
    fault = slice(HISTORY, HISTORY + YEAR)
    errors[fault] = errors[fault] * spread + shift
    alarm = is_alarm(states_day_by_day(daily_terms(errors)))
    name = f"{shift:+g} sd" if shift else f"errors times {spread:g}"
    return [*_described(network), name, *_course(alarm)]


def _course(alarm: Array) -> list[str]:
    """The `_COURSE_COLUMNS` of alarms (days, trials), for a fault in the year after `HISTORY`."""
    fault = slice(HISTORY, HISTORY + YEAR)
    during = alarm[fault]
    raised_before = np.maximum.accumulate(during, axis=0)
    held = during[-1] & (during == raised_before).all(axis=0)
    days_to_raise = 1 + (~raised_before).sum(axis=0)
    days_to_clear = 1 + np.minimum.accumulate(alarm[fault.stop :], axis=0).sum(axis=0)
    return [
        f"{np.median(days_to_raise):.0f}",
        f"{held.mean():.0%}",
        f"{during.sum() / raised_before.sum():.1%}",
        f"{np.median(days_to_clear):.0f}",
        f"{np.quantile(days_to_clear, 0.9):.0f}",
    ]


def _one_bad_station(network: Network, trials: int, seed: int) -> list[object]:
    errors = network.errors(HISTORY, trials, seed)
    shares = [named(errors).any(axis=1).mean()]
    for days in (PROMPT, 2 * PROMPT):
        broken = errors.copy()
        broken[-days:, :, 0] += 1.5
        shares.append(named(broken)[:, 0].mean())
    return [*_described(network), trials, *(f"{share:.0%}" for share in shares)]


def _gust_forecasts(seed: int) -> Forecasts:
    """Local EMOS, trained on a year of simulated gusts, for the days that follow."""
    days = YEAR + HISTORY + YEAR + HISTORY
    simulation = Simulation(
        _GUST_STATIONS, days, leads=3, members=_GUST_MEMBERS, predictors=0, seed=seed, lead_step=6
    )
    cases = simulation.cases()
    is_past = cases.init_time < simulation.start + YEAR * DAY
    model = train_on(cases.take(is_past), build_recipe("emos", {"pooling": "local"}))
    return model.predict(cases.take(~is_past))


def _gust_terms(forecasts: Forecasts, bias: float) -> Terms:
    """(days, stations): the daily sums, with a bias for a year after the first `HISTORY` days."""
    cases = forecasts.cases
    day = (cases.valid_time - cases.valid_time.min()) // DAY
    faulty = (day >= HISTORY) & (day < HISTORY + YEAR)
    observed = replace(cases, observation=cases.observation + bias * faulty)
    options = ScoreOptions.for_ensemble(cases.variable, _GUST_MEMBERS)
    scores = case_scores(replace(forecasts, cases=observed), options)
    cell = day * _GUST_STATIONS + cases.station_index
    return {term: np.bincount(cell, scores[term]).reshape(-1, _GUST_STATIONS) for term in TERMS}


def _alarm_of_the_whole(terms: Terms) -> Array:
    """(days,)"""
    summed = {term: values.sum(axis=1, keepdims=True) for term, values in terms.items()}
    return is_alarm(states_day_by_day(summed)[:, 0])


def _named_day_by_day(terms: Terms) -> Array:
    """(days, stations)"""
    states = []
    for end in range(1, len(terms["count"]) + 1):
        so_far = {term: values[:end] for term, values in terms.items()}
        states.append(judge(so_far, one_network=True))
    return is_alarm(np.array(states))


def _biased_gusts(seed: int) -> list[list[object]]:
    """A row for the state of the whole, and one for the naming of a station."""
    false_whole, false_named, of_whole, of_station = [], [], [], []
    for network in range(_GUST_NETWORKS):
        forecasts = _gust_forecasts(seed + network)
        sound = _gust_terms(forecasts, 0)
        biased = _gust_terms(forecasts, _GUST_BIAS)
        false_whole.append(_alarm_of_the_whole(sound))
        false_named.append(_named_day_by_day(sound).any(axis=1))
        of_whole.append(_alarm_of_the_whole(biased))
        for station in _BAD_STATIONS:
            is_bad = np.arange(_GUST_STATIONS) == station
            one_bad = {term: np.where(is_bad, biased[term], sound[term]) for term in TERMS}
            of_station.append(_named_day_by_day(one_bad)[:, station])
    return [
        [where, len(true), f"{np.mean(false):.1%}", *_course(np.transpose(true))]
        for where, false, true in (
            ("All stations", false_whole, of_whole),
            ("One station", false_named, of_station),
        )
    ]


def _described(network: Network) -> list[object]:
    return [network.stations, f"{network.common:g}", f"{network.correlation:g}"]


def main(seed: int = 0) -> None:
    network_columns = ("Stations", "Shared variance", "Day-to-day correlation")
    networks = [
        Network(40, 0.2, 0.5),
        Network(40, 0.2, 0.2),
        Network(40, 0.5, 0.3),
        Network(40, 0.5, 0.5),
        Network(40, 0.2, 0.7),
        Network(1, 0, 0.3),
        Network(1, 0, 0.5),
    ]
    table(
        "The calibration state in 1,000 simulations each",
        (
            *network_columns,
            "False alarms, 14 days",
            "False alarms, 60 days or more",
            "1 sd shift caught in 14 days",
        ),
        (_false_and_true_alarms(network, seed) for network in networks),
    )
    table(
        "A fault that lasts a year, in 100 simulations each",
        (*network_columns, "Fault", *_COURSE_COLUMNS),
        (
            _lasting_fault(network, shift, spread, seed)
            for network in (Network(40, 0.2, 0.5), Network(6, 0.2, 0.3), Network(1, 0, 0.3))
            for shift, spread in ((1.5, 1), (-1, 1), (0, 2), (0, 0.5))
        ),
    )
    table(
        "One station with a shift of 1.5 sd",
        (
            *network_columns,
            "Simulations",
            "Any named when calibrated",
            "Named in 14 days",
            "Named in 28 days",
        ),
        (
            _one_bad_station(Network(stations, 0.2, correlation), trials, seed)
            for stations, trials in ((40, 200), (1000, 40))
            for correlation in (0, 0.3, 0.5)
        ),
    )
    table(
        "A bias of 2 m/s that lasts a year, in simulated gusts at 40 stations",
        ("Bias at", "Simulations", "Days with an alarm, without the bias", *_COURSE_COLUMNS),
        _biased_gusts(seed),
    )


if __name__ == "__main__":
    main()
