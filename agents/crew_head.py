"""The part of the graph network that scores repairs.

Every value here has the observation as its first axis, which the comments leave out. Times are in units of two hours.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from agents.choices import NEVER
from agents.inputs import N_SAVINGS, STILL_OUT
from agents.layers import Head, Linear, Module, Values, joined, library_of, like, relu

N_KINDS = N_SAVINGS + 1  # the kinds of saving: those of the inputs, and a learnt mix of them
N_WORTHS = 2 * N_KINDS  # the features of `_worth`: a size and a rate for each kind

TRAVEL_ALLOWANCE = 0.2  # added to a repair's work where the crew is not known
LEAST_TIME = 0.05  # added where it is known, to keep rates finite
# Gains and bounds carry no physics: they bring values to a size of about 1. Stored weights depend on them.
SIZE_GAIN = 3.0
SIZE_SOFTENING = 1e-3  # keeps the root's slope finite at 0
RATE_GAIN = 9.0
LEAST_RATE_SAVING = 0.01  # keeps the logarithm finite
LOWEST_BEST = -5.0  # what NEVER becomes where no fault waits
TRAVEL_GAIN = 3.0
MIX_GAIN = 10.0  # lets the mix learn faster than the other weights
LOGIT_GAIN = 3.0


def _worth(savings: Values, time: Values) -> Values:
    """The features of savings that take `time` to gain: their sizes, then their rates.

    A size is about the signed root of the saving, and a rate is 1 + log √(saving / time). `savings` has the axes of
    `time`, or ones that broadcast to them, and then the kind.
    """
    library = library_of(savings)
    gained = RATE_GAIN * relu(savings) + LEAST_RATE_SAVING
    rates = library.log(gained / time[..., None]) / 2 + 1
    sizes = SIZE_GAIN * savings / (abs(savings) + SIZE_SOFTENING) ** 0.5
    return joined(library.broadcast_to(sizes, rates.shape), rates)


class _Savings(NamedTuple):
    """`Inputs.savings` in its parts, with the mix as one more kind."""

    pairs: Values  # slot by partner by kind: what both repairs save
    alone: Values  # slot by kind: what it saves as the next repair
    last: Values  # slot by kind: what it saves as the last repair


class CrewHead(Module):
    """Each waiting fault looks at every other as a partner, since faults in series pay only together.

    Args:
        width: The number of hidden features.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.log_mix = nn.Parameter(torch.zeros(N_SAVINGS))
        self.fault = Linear(3 * width + 2 * N_WORTHS + 1, width)  # its place; its worth alone and last; its work
        self.own = Linear(width, width)
        self.partner = Linear(width, width, bias=False)
        self.pair = Linear(3 * N_WORTHS, width)  # the worths together, added and extra
        self.after = Head(width, width, 1)
        self.score = Head(2 * width + N_WORTHS + 1, 2 * width, 1)  # the fault and its partners; worth; travel
        self.direct = Linear(3 * N_WORTHS, 1, bias=False)  # the worths to this crew, with the best partner, and last
        nn.init.zeros_(self.direct.weight)

    def forward(
        self,
        places: Values,
        savings: Values,
        work: Values,
        travel: Values,
        waiting: Values,
    ) -> tuple[Values, Values]:
        """Logits as crew by slot; and as slot given out by slot, what to add to them once a slot has a crew.

        Args:
            places: Slot by feature: the embeddings of the fault's buses, of its line and of the whole feeder.
            savings: As `Inputs.savings`.
            work: By slot, the expected time of its repair.
            travel: Crew by slot, the time to get there.
            waiting: By slot, whether it needs a crew and has none.
        """
        library = library_of(places)
        saved = self._split(savings)
        busy = work + TRAVEL_ALLOWANCE  # by slot: how long it takes up a crew
        as_last = _worth(saved.last, busy)
        as_next = _worth(saved.alone, busy)
        faults = relu(self.fault(joined(places, as_next, as_last, work[..., None])))  # slot by feature

        together = _worth(saved.pairs, busy[:, :, None] + busy[:, None])  # slot by partner: one crew does both
        pairs = self._embed_pairs(saved, busy, together, faults)  # slot by partner by feature
        is_other = like(places, ~np.eye(waiting.shape[1], dtype=bool))
        is_partner = waiting[:, None] & is_other  # slot by partner
        partners = library.amax(pairs * is_partner[..., None], 2)  # slot by feature
        context = joined(faults, partners)[:, None]  # 1 by slot by feature

        to_crew = _worth(saved.alone[:, None], work[:, None] + travel + LEAST_TIME)  # crew by slot by feature
        with_waiting = library.where(waiting[:, None, :, None], together, NEVER)
        with_best = library.amax(with_waiting, 2).clip(LOWEST_BEST, None)  # slot by feature
        context = library.broadcast_to(context, (*travel.shape, context.shape[-1]))
        scores = self.score(joined(context, to_crew, TRAVEL_GAIN * travel[..., None]))
        scores = scores + self.direct(joined(to_crew, with_best[:, None], as_last[:, None]))
        logits = LOGIT_GAIN * scores[..., 0]
        shifts = LOGIT_GAIN * self.after(pairs)[..., 0].mT
        return logits, shifts

    def _split(self, savings: Values) -> _Savings:
        library = library_of(savings)
        log_mix = self.arrays["log_mix"] if library is np else self.log_mix
        mix = library.exp(MIX_GAIN * log_mix)
        mixed = savings @ (mix / mix.sum())
        savings = joined(savings, mixed[..., None])
        pairs = savings[:, :, :STILL_OUT]
        alone = pairs.diagonal(0, 1, 2).mT  # the diagonal of slot and partner comes out as the last axis
        return _Savings(pairs=pairs, alone=alone, last=savings[:, :, STILL_OUT])

    def _embed_pairs(self, saved: _Savings, busy: Values, together: Values, faults: Values) -> Values:
        """Slot by partner by feature."""
        own_busy = busy[:, :, None]
        # What the slot adds once its partner is repaired.
        added = _worth(saved.pairs - saved.alone[:, None], own_busy)
        # What the pair saves beyond the sum of its parts, with a crew at each.
        longer_busy = library_of(busy).maximum(own_busy, busy[:, None])
        extra = _worth(saved.pairs - saved.alone[:, None] - saved.alone[:, :, None], longer_busy)
        worths = self.pair(joined(together, added, extra))
        return relu(worths + self.own(faults)[:, :, None] + self.partner(faults)[:, None])
