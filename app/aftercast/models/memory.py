"""What a model keeps of past errors, and the recent errors that it gives new cases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.lookback import HORIZON
from aftercast.cases.neighbours import neighbours_of
from aftercast.cases.recent_errors import ErrorHistory, cutoffs, recent_predictors
from aftercast.cases.stations import Stations
from aftercast.cases.table import Cases
from aftercast.quality.findings import Flags


@dataclass(frozen=True, eq=False)
class Memory:
    """The errors at the end of the training archive, and the mean absolute error of all of it."""

    history: ErrorHistory
    typical_error: float
    #: A run sees no observation of the last so many seconds before its start.
    reporting_delay: int = 0
    #: For a model with context, the stations whose errors count for their neighbours too
    network: Stations | None = None

    def predictors(
        self, cases: Cases, errors: Sequence[ErrorHistory], flags: Flags
    ) -> dict[str, Array]:
        """The `recent_predictors` of the cases, as a live service would have had them.

        A flagged observation among the cases counts until its flag could be raised, and from then
        on it does not. So no forecast gains from knowing what came after its run.

        Args:
            cases: What to forecast, with any observations.
            errors: Sound errors from after training.
            flags: On the cases' own observations.
        """
        sound, _ = flags.removed_from(cases)
        history = ErrorHistory.merge([self.history, *errors, ErrorHistory.of(sound)])
        predictors = self._from(history, cases)

        raised_at = flags.raised(cases)
        believed_for_a_while = np.isfinite(raised_at) & (raised_at > cases.valid_time)
        if not believed_for_a_while.any():
            return predictors
        doubted = cases.take(believed_for_a_while)
        raised_at = raised_at[believed_for_a_while]
        for cutoff, rows in groups(cutoffs(cases, self.reporting_delay)):
            believed = doubted.take((doubted.valid_time <= cutoff) & (cutoff < raised_at))
            rows = rows[self._sees(cases, believed)[cases.station_index[rows]]]
            if len(rows):
                start, stop = np.searchsorted(
                    history.valid_time, [cutoff - HORIZON, cutoff], "right"
                )
                known = history.take(np.arange(start, stop))
                then = ErrorHistory.merge([known, ErrorHistory.of(believed)])
                for name, values in self._from(then, cases.take(rows)).items():
                    predictors[name][rows] = values
        return predictors

    def _sees(self, cases: Cases, observed: Cases) -> Array:
        """(stations,): which of the cases' stations see the errors of some of those cases."""
        is_observed = np.isin(np.arange(len(cases.stations)), observed.station_index)
        if self.network is None or not is_observed.any():
            return is_observed
        neighbours = neighbours_of(cases.stations, self.network)
        # A neighbour that is not among the cases has the position -1, and gets the added value.
        in_network = np.append(is_observed, False)[cases.stations.index(self.network.names)]
        return np.asarray(is_observed | in_network[neighbours.place].any(axis=1))

    def _from(self, history: ErrorHistory, cases: Cases) -> dict[str, Array]:
        return recent_predictors(
            history, cases, self.typical_error, self.reporting_delay, self.network
        )
