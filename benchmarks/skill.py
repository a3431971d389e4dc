"""Test CRPS of single methods, on real and simulated data. No setting differs between sets."""

import argparse
import logging
from collections.abc import Iterator

from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast_training import fit
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import table
from tests.data import SETS, mean_crps, peer_scores, real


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
    tables = {each.__name__: each for each in (networks, pooling, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    logging.disable(logging.WARNING)
    tables[parser.parse_args().table]()


if __name__ == "__main__":
    main()
