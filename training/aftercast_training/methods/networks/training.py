"""The training loop: AdamW on all networks at once, with a moving average of the weights."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from aftercast import progress
from aftercast.errors import InputError
from aftercast_training.methods.networks.body import Body
from aftercast_training.methods.networks.data import TrainingSet
from aftercast_training.methods.networks.heads import Head
from aftercast_training.recipes.options import NetworkRecipe

_MOST_VALIDATION_CASES = 30_000
#: Up to this many steps, the refit on all cases starts afresh. Beyond, it carries on.
_FRESH_REFIT_STEPS = 1500


@dataclass(frozen=True)
class Plan:
    batch_size: int
    learning_rate: float
    weight_decay: float
    most_steps: int
    steps_per_check: int
    patience: int

    @classmethod
    def of(cls, recipe: NetworkRecipe, cases: int) -> "Plan":
        """The recipe's settings, and for the rest what suits this many cases."""
        suited = (
            128 if cases < 3000 else 256 if cases < 50_000 else 512 if cases < 2_000_000 else 1024
        )
        batch = min(recipe.batch_size or suited, cases)
        epoch = math.ceil(cases / batch)
        budget = min(300 * epoch, 4000 if cases < 2_000_000 else 16_000)
        check = (
            epoch if recipe.patience or recipe.epochs else min(max(epoch // 2, 20), budget // 10)
        )
        return cls(
            batch,
            recipe.learning_rate or (4e-3 if recipe.hidden else 1e-2),
            min(300 / cases, 0.3) if recipe.weight_decay is None else recipe.weight_decay,
            recipe.epochs * epoch if recipe.epochs else budget,
            check,
            recipe.patience or (3 if check >= 200 else 6),
        )


class _Run:
    """A body in training. `average` is the one that is judged and served."""

    def __init__(self, body: Body, head: Head, data: TrainingSet, plan: Plan, seed: int) -> None:
        self.body, self.head, self.data, self.plan = body, head, data, plan
        self.average = copy.deepcopy(body).requires_grad_(False)
        self.random = torch.Generator().manual_seed(seed)
        self.networks, self.steps = len(body.first_row), 0
        biases = list(body.biases)
        others = [p for p in body.parameters() if all(p is not bias for bias in biases)]
        groups: list[dict[str, Any]] = [{"params": others}, {"params": biases, "weight_decay": 0.0}]
        self.optimiser = torch.optim.AdamW(
            groups, plan.learning_rate, weight_decay=plan.weight_decay, fused=True
        )

    def batches(self, rows: Tensor) -> Iterator[Tensor]:
        """(networks, batch) for ever. Each network starts at its own place in one shuffle."""
        size, count = self.plan.batch_size, len(rows)
        while True:
            shuffled = rows[torch.randperm(count, generator=self.random)]
            starts = torch.randint(count, (self.networks, 1), generator=self.random)
            for first in range(0, count, size):
                yield shuffled[(starts + torch.arange(first, first + size)) % count]

    def advance(self, batches: Iterator[Tensor], steps: int, done: progress.Advance) -> None:
        device, masks = self.data.x.device, self.data.masks
        weights: list[Tensor] = list(self.body.parameters())
        averages: list[Tensor] = list(self.average.parameters())
        for _ in range(steps):
            rows = next(batches)
            mask = (
                torch.randint(len(masks.keep), rows.shape, generator=self.random).to(device)
                if masks
                else None
            )
            x, shares, station, base, y = self.data.batch(rows.to(device), mask)
            loss = self.head.loss(self.body(x, shares, station), base, y)
            self.optimiser.zero_grad()
            loss.mean(dim=1).sum().backward()  # type: ignore[no-untyped-call]
            self.optimiser.step()
            self.steps += 1
            with torch.no_grad():  # The average reaches back over about a tenth of the steps.
                torch._foreach_lerp_(averages, weights, 10 / (self.steps + 9))
            done(1)

    def loss(self, rows: Tensor) -> float:
        total = 0.0
        for some in torch.split(rows.to(self.data.x.device), 1024):
            x, shares, station, base, y = self.data.batch(some[None])
            x, shares = (each.expand(self.networks, -1, -1) for each in (x, shares))
            outputs = self.average(x, shares, station)
            # The mean of the outputs stands in for the combined forecast, which is what is served.
            total += float(self.head.loss(outputs.mean(dim=0, keepdim=True), base, y).sum())
        return total / len(rows)


def train(
    new_body: Callable[[], Body],
    head: Head,
    data: TrainingSet,
    recipe: NetworkRecipe,
    earlier: Tensor,
    later: Tensor,
) -> tuple[Body, dict[str, object]]:
    """Stop early by the loss on the `later` rows, then refit on all. Also returns a report."""
    plan, everything = Plan.of(recipe, len(earlier)), torch.arange(len(data.x))
    run = _Run(new_body(), head, data, plan, recipe.seed)
    later = later[torch.randperm(len(later), generator=run.random)[:_MOST_VALIDATION_CASES]]
    best, best_loss, best_steps = run.average, math.inf, 0
    started, limit = time.monotonic(), recipe.time_limit or math.inf
    with progress.task("Training networks", plan.most_steps) as done:
        batches = run.batches(earlier)
        while run.steps < min(plan.most_steps, best_steps + plan.patience * plan.steps_per_check):
            run.advance(batches, plan.steps_per_check, done)
            loss = run.loss(later)
            if loss < best_loss - 1e-4:
                best, best_loss, best_steps = copy.deepcopy(run.average), loss, run.steps
            if time.monotonic() - started > limit * (0.5 if recipe.refit else 1):
                break
    if not math.isfinite(best_loss):
        raise InputError("the networks diverged in training; lower learning_rate")
    if recipe.refit:
        afresh = best_steps <= _FRESH_REFIT_STEPS
        steps = best_steps * len(everything) // len(earlier) if afresh else best_steps // 4
        if afresh:
            run = _Run(new_body(), head, data, plan, recipe.seed)
        with progress.task("Refitting on all cases", steps) as done:
            run.advance(run.batches(everything), steps, done)
        best = run.average
    return best, {
        "epochs": round(best_steps * plan.batch_size / len(earlier), 1),
        "batch_size": plan.batch_size,
        "validation_cases": len(later),
        "device": data.x.device.type,
    }
