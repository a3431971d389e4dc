"""What a model keeps of past errors, and the recent errors that it gives new cases."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.arrays import Array, groups
from aftercast.cases.recent_errors import HORIZON, ErrorHistory, cutoffs, recent_predictors
from aftercast.cases.table import Cases
from aftercast.quality.findings import Flags


@dataclass(frozen=True, eq=False)
class Memory:
    """The errors at the end of the training archive, and the mean absolute error of all of it."""

    history: ErrorHistory
    typical_error: float
    #: A run sees no observation of the last so many seconds before its start.
    reporting_delay: int = 0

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
            rows = rows[np.isin(cases.station_index[rows], believed.station_index)]
            if len(rows):
                known = _near(history, believed, cutoff)
                then = ErrorHistory.merge([known, ErrorHistory.of(believed)])
                for name, values in self._from(then, cases.take(rows)).items():
                    predictors[name][rows] = values
        return predictors

    def _from(self, history: ErrorHistory, cases: Cases) -> dict[str, Array]:
        return recent_predictors(history, cases, self.typical_error, self.reporting_delay)


def _near(history: ErrorHistory, cases: Cases, cutoff: int) -> ErrorHistory:
    """The part of a merged history that these cases' stations can see from a cutoff."""
    start, stop = np.searchsorted(history.valid_time, [cutoff - HORIZON, cutoff], "right")
    stations = history.stations.index(cases.stations.names)[cases.station_index]
    return history.take(
        start + np.flatnonzero(np.isin(history.station_index[start:stop], stations))
    )
