"""The part of the graph network that scores repairs."""

import numpy as np
import torch
from torch import nn

from agents.choices import NEVER
from agents.features import N_SAVINGS
from agents.layers import Head, Linear, Module, Values, joined, library_of, like, relu

N_KINDS = N_SAVINGS + 1


def _sizes_and_rates(savings: Values, time: Values) -> Values:
    rates = library_of(savings).log((9 * relu(savings) + 0.01) / time[..., None]) / 2 + 1
    return joined(library_of(savings).broadcast_to(3 * savings / (abs(savings) + 1e-3) ** 0.5, rates.shape), rates)


class CrewHead(Module):
    """Each waiting fault looks at every other as a partner, since faults in series pay only together."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.log_mix = nn.Parameter(torch.zeros(N_SAVINGS))  # one more kind of saving: their weighted sum
        self.fault = Linear(3 * width + 4 * N_KINDS + 1, width)
        self.own, self.partner = Linear(width, width), Linear(width, width, bias=False)
        self.pair = Linear(6 * N_KINDS, width)
        self.after = Head(width, width, 1)
        self.score = Head(2 * width + 2 * N_KINDS + 1, 2 * width, 1)
        self.direct = Linear(6 * N_KINDS, 1, bias=False)
        nn.init.zeros_(self.direct.weight)

    def forward(
        self, seen: Values, savings: Values, work: Values, travel: Values, waiting: Values
    ) -> tuple[Values, Values]:
        """Scores by crew and slot, and what to add to a slot's score once another slot has been given out.

        `savings` is slot by slot as `Inputs.savings`; times are in units of two hours.
        """
        library = library_of(seen)
        mix = library.exp(10 * (self.arrays[0] if library is np else self.log_mix))
        savings = joined(savings, (savings @ (mix / mix.sum()))[..., None])
        busy, pairs = work + 0.2, savings[:, :, :-1]
        alone = pairs.diagonal(0, 1, 2).mT
        last = _sizes_and_rates(savings[:, :, -1], busy)
        faults = relu(self.fault(joined(seen, _sizes_and_rates(alone, busy), last, work[..., None])))
        together = _sizes_and_rates(pairs, busy[:, :, None] + busy[:, None])
        added = _sizes_and_rates(pairs - alone[:, None], busy[:, :, None])
        longer = library.maximum(busy[:, :, None], busy[:, None])
        extra = _sizes_and_rates(pairs - alone[:, None] - alone[:, :, None], longer)
        joint = self.pair(joined(together, added, extra))
        joint = relu(joint + self.own(faults)[:, :, None] + self.partner(faults)[:, None])
        others = waiting[:, None] & like(seen, ~np.eye(waiting.shape[1], dtype=bool))
        context = joined(faults, library.amax(joint * others[..., None], 2))[:, None]
        by_crew = _sizes_and_rates(alone[:, None], work[:, None] + travel + 0.05)
        best = library.amax(library.where(waiting[:, None, :, None], together, NEVER), 2).clip(-5, None)
        context = library.broadcast_to(context, (*travel.shape, context.shape[-1]))
        scores = self.score(joined(context, by_crew, 3 * travel[..., None]))
        scores = scores + self.direct(joined(by_crew, best[:, None], last[:, None]))
        return 3 * scores[..., 0], 3 * self.after(joint)[..., 0].mT
