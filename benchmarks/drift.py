"""How often the calibration state is right, on simulated errors that are strongly correlated."""

from collections import Counter, defaultdict

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr

from aftercast.verification.drift import calibration
from aftercast.verification.sums import Sums
from benchmarks.harness import table


def alarm_shares(
    days: int,
    trials: int,
    shift: float = 0,
    spread: float = 1,
    common: float = 0.2,
    rho: float = 0.5,
    stations: int = 40,
) -> dict[str, float]:
    """The share of each state at the end, after any fault has lasted for the last 14 days.

    Of the errors' variance, `common` is shared by all stations, and 80 % of the rest by a station's
    ten lead times. Both parts persist from day to day with the correlation `rho`.
    """
    random, states = np.random.default_rng(0), Counter[str]()
    for _ in range(trials):
        shocks = random.standard_normal((days + 30, 1 + stations, 1))
        slow = lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[30:]
        local = 0.8**0.5 * slow[:, 1:] + 0.2**0.5 * random.standard_normal((days, stations, 10))
        error = (common**0.5 * slow[:, :1] + (1 - common) ** 0.5 * local).reshape(days, -1)
        error[-14:] = error[-14:] * spread + shift
        pit = ndtr(error)
        terms = {"count": pit * 0 + 1, "pit_mean": pit, "pit_extremity": np.abs(2 * pit - 1)}
        daily = Sums.of_cases({name: values.sum(axis=1) for name, values in terms.items()})
        states[calibration(daily.by(range(days)))["state"]] += 1
    return defaultdict(float, {state: count / trials for state, count in states.items()})


def main() -> None:
    settings = [
        (40, 0.2, 0.5),
        (40, 0.2, 0.2),
        (40, 0.5, 0.3),
        (40, 0.5, 0.5),
        (40, 0.2, 0.7),
        (1, 0.0, 0.3),
    ]
    table(
        "The calibration state in 1,000 simulations each",
        (
            "Stations",
            "Shared variance",
            "Day-to-day correlation",
            "False alarms, 14 days",
            "False alarms, 90 days",
            "1 sd shift caught in 14 days",
        ),
        (
            (
                stations,
                f"{common:g}",
                f"{rho:g}",
                *(
                    f"{1 - alarm_shares(days, 1000, 0, 1, common, rho, stations)['ok']:.1%}"
                    for days in (14, 90)
                ),
                f"{alarm_shares(90, 1000, 1, 1, common, rho, stations)['biased']:.1%}",
            )
            for stations, common, rho in settings
        ),
    )


if __name__ == "__main__":
    main()
