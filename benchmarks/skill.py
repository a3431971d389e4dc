"""Test CRPS on the real data sets, beside the peers' scores. No setting differs between sets."""

import argparse
import logging
import time
from collections.abc import Iterator

import numpy as np

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.verification.scores import ScoreOptions
from aftercast.verification.verify import verify
from aftercast_training import fit
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import table
from tests.data import SETS, mean_crps, peer_scores, real


def auto() -> None:
    """The default, with and without recent errors, against the best peer in hindsight."""
    ratios = []

    def rows() -> Iterator[list[object]]:
        for name in SETS:
            peer, best = min(peer_scores(name).items(), key=lambda item: item[1])
            row: list[object] = [f"`{name}`", peer, best]
            for recent in (True, False):
                start = time.perf_counter()
                model = fit(real(name, "train"), recent_errors=recent)
                took = time.perf_counter() - start
                summary = verify(
                    model.predict(real(name, "test")), ScoreOptions.of(model, coverage=0.9)
                )
                ratios.append(summary["crps"] / best)
                row += [
                    summary["crps"],
                    f"{ratios[-1]:.3f}",
                    f"{summary['coverage']:.1%}",
                    round(took),
                ]
            yield row
        means = [f"{np.exp(np.mean(np.log(ratios[k::2]))):.3f}" for k in (0, 1)]
        yield ["Geometric mean", "", "", "", means[0], "", "", "", means[1], "", ""]

    each = ("Ratio", "90 % covers", "Fit (s)")
    table(
        "auto",
        ("Set", "Best peer", "Its CRPS", "With recent errors", *each, "Without", *each),
        rows(),
    )


def networks() -> None:
    def rows() -> Iterator[list[object]]:
        for name in SETS:
            emos = min(
                score for peer, score in peer_scores(name).items() if peer.startswith("crch_emos")
            )
            drn, bqn, hen = (
                mean_crps(fit(real(name, "train"), m), real(name, "test"))
                for m in ("drn", "bqn", "hen")
            )
            yield [
                f"`{name}`",
                emos,
                drn,
                *(f"{ratio:.3f}" for ratio in (drn / emos, bqn / drn, hen / drn)),
            ]

    table(
        "Networks with their defaults",
        ("Set", "Best crch EMOS", "DRN", "DRN / EMOS", "BQN / DRN", "HEN / DRN"),
        rows(),
    )


def pooling() -> None:
    train, test = real("uwme_temperature", "train"), real("uwme_temperature", "test")
    choices: dict[str, dict[str, object]] = {
        name: {"pooling": name} for name in ("global", "local")
    }
    choices |= {f"D{k}": {"pooling": "distance", "distance": k} for k in range(1, 6)}
    choices |= {f"C{k}": {"pooling": "cluster", "features": k} for k in range(1, 4)}
    scores = [mean_crps(fit(train, "emos", **options), test) for options in choices.values()]
    table("EMOS on uwme_temperature, with 10 neighbours or 10 clusters", list(choices), [scores])


def simulated() -> None:
    simulation = Simulation(40, 1460, 1, 20, 10, lead_step=12)
    cases = simulation.cases()
    late, withheld = cases.init_time >= simulation.start + 1095 * DAY, cases.station_index % 4 == 0

    def scores(train: Cases, test: Cases, *methods: str) -> list[float]:
        return [mean_crps(fit(train, method), test) for method in methods]

    methods = ("raw", "emos", "mbm", "idr", "boosting", "forest", "drn", "bqn", "hen")
    table("Simulated gusts", methods, [scores(cases.take(~late), cases.take(late), *methods)])
    strangers = scores(
        cases.take(~late & ~withheld), cases.take(late & withheld), "raw", "emos", "drn"
    )
    table(
        "Simulated gusts at withheld stations", ("raw", "emos (its fallback)", "drn"), [strangers]
    )


def main() -> None:
    tables = {each.__name__: each for each in (auto, networks, pooling, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", default="auto", choices=tables)
    logging.disable(logging.WARNING)
    tables[parser.parse_args().table]()


if __name__ == "__main__":
    main()
