"""Ten networks on one lead time of the gust paper's shape, against a plain PyTorch loop.

The plain loop takes minutes for each network. With fewer than ten, its time is extrapolated.
"""

import argparse
import copy
import time

import numpy as np
import torch
from torch import Tensor, nn

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import DAY
from aftercast.distributions.kinds import build
from aftercast_training.archive.predictors import choose_inputs
from aftercast_training.methods.networks.heads import Parametric
from aftercast_training.pipeline.train import train_on
from aftercast_training.recipes.options import DrnRecipe
from aftercast_training.sampling.holdout import latest_part
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import table


class PlainNetwork(nn.Module):
    """Schulz and Lerch (2022), table 6."""

    def __init__(self, inputs: int, stations: int) -> None:
        super().__init__()
        self.embedding = nn.Embedding(stations, 10)
        nn.init.uniform_(self.embedding.weight, -0.05, 0.05)
        self.layers = nn.Sequential(
            nn.Linear(inputs + 10, 64),
            nn.Softplus(),
            nn.Linear(64, 32),
            nn.Softplus(),
            nn.Linear(32, 2),
        )

    def forward(self, x: Tensor, station: Tensor) -> Tensor:
        outputs: Tensor = self.layers(torch.cat([x, self.embedding(station)], dim=1))
        return outputs


def plain_loop(train: Cases, test: Cases, seed: int) -> tuple[Array, int]:
    """One network's parameters for the test cases, and its number of epochs."""
    torch.manual_seed(seed)
    inputs, matrix = choose_inputs(train, DrnRecipe(), ["ensemble_mean", "ensemble_sd"])
    x, x_test = (
        torch.tensor((m - inputs.centre) / inputs.spread) for m in (matrix, inputs.matrix(test))
    )
    station, y = (
        torch.tensor(train.station_index),
        torch.tensor(train.observation, dtype=torch.float32),
    )
    earlier, later = map(torch.from_numpy, latest_part(train, 0.2))
    network, head = (
        PlainNetwork(x.shape[1], len(train.stations)),
        Parametric("truncated_logistic", "crps", 0),
    )
    optimiser, base = torch.optim.Adam(network.parameters(), 5e-4), y.mean()
    best, best_loss, best_epoch, epoch = network, np.inf, 0, 0
    while (epoch := epoch + 1) <= min(150, best_epoch + 10):
        for rows in torch.split(earlier[torch.randperm(len(earlier))], 64):
            optimiser.zero_grad()
            torch.autograd.backward(
                head.loss(network(x[rows], station[rows]), base, y[rows]).mean()
            )
            optimiser.step()
        with torch.no_grad():
            loss = float(head.loss(network(x[later], station[later]), base, y[later]).mean())
        if loss < best_loss:
            best, best_loss, best_epoch = copy.deepcopy(network), loss, epoch
    with torch.no_grad():
        outputs = best(x_test, torch.tensor(test.station_index))
        return head.combine(outputs[None], base, torch.ones(len(test))).numpy(), epoch - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plain-networks", type=int, default=1)
    count = parser.parse_args().plain_networks
    simulation = Simulation(175, 1850 + 365, 1, 20, 60, lead_step=12)
    cases = simulation.cases()
    late = cases.init_time >= simulation.start + 1850 * DAY
    train, test = cases.take(~late), cases.take(late)
    train_on(train.take(slice(500)), DrnRecipe(epochs=1))

    start = time.perf_counter()
    model = train_on(train, DrnRecipe())
    ours = time.perf_counter() - start
    our_crps = model.predict(test).distribution.crps(test.observation).mean()
    print(f"Ours: {ours:.1f} s, CRPS {our_crps:.4f}", flush=True)

    # At a batch of 64 a second thread gains nothing, so processor time is the loop's wall time.
    torch.set_num_threads(1)
    start = time.process_time()
    parameters, epochs = zip(*(plain_loop(train, test, seed) for seed in range(count)), strict=True)
    plain = (time.process_time() - start) * 10 / count
    plain_crps = (
        build("truncated_logistic", np.mean(parameters, axis=0)).crps(test.observation).mean()
    )
    table(
        f"Ten DRNs on {len(train):,} simulated cases; the plain loop ran {count} of its ten",
        ("Ours (s)", "Plain loop, ten (s)", "Its epochs", "Times faster", "Our CRPS", "Its CRPS"),
        [
            (
                round(ours),
                round(plain),
                round(np.mean(epochs)),
                round(plain / ours),
                our_crps,
                plain_crps,
            )
        ],
    )


if __name__ == "__main__":
    main()
