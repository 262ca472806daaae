"""The part of the graph network that scores repairs."""

import torch
from torch import Tensor, nn

from agents.choices import NEVER
from agents.features import N_SAVINGS

N_KINDS = N_SAVINGS + 1


def head(n_inputs: int, width: int, n_outputs: int, first_bias: float = 0.0) -> nn.Sequential:
    """One hidden layer, with outputs that start small."""
    last = nn.Linear(width, n_outputs)
    last.weight.data *= 0.1
    last.bias.data.zero_()[0] = first_bias
    return nn.Sequential(nn.Linear(n_inputs, width), nn.ReLU(inplace=True), last)


def _sizes_and_rates(savings: Tensor, time: Tensor) -> Tensor:
    return torch.cat(
        [3 * savings / (savings.abs() + 1e-3).sqrt(), ((9 * savings.relu() + 0.01) / time[..., None]).log() / 2 + 1], -1
    )


class CrewHead(nn.Module):
    """Each waiting fault looks at every other as a partner, since faults in series pay only together."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.log_mix = nn.Parameter(torch.zeros(N_SAVINGS))  # one more kind of saving: their weighted sum
        self.fault = nn.Linear(3 * width + 4 * N_KINDS + 1, width)
        self.own, self.partner = nn.Linear(width, width), nn.Linear(width, width, bias=False)
        self.pair = nn.Linear(6 * N_KINDS, width)
        self.after = head(width, width, 1)
        self.score = head(2 * width + 2 * N_KINDS + 1, 2 * width, 1)
        self.direct = nn.Linear(6 * N_KINDS, 1, bias=False)
        nn.init.zeros_(self.direct.weight)

    def forward(
        self, seen: Tensor, savings: Tensor, work: Tensor, travel: Tensor, waiting: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Scores by crew and slot, and what to add to a slot's score once another slot has been given out.

        `savings` is slot by slot as `Inputs.savings`; times are in units of two hours.
        """
        savings = torch.cat([savings, (savings @ (10 * self.log_mix).softmax(0))[..., None]], 3)
        busy, alone, pairs = work + 0.2, savings[:, :, :-1].diagonal(dim1=1, dim2=2).mT, savings[:, :, :-1]
        own = _sizes_and_rates(alone, busy), _sizes_and_rates(savings[:, :, -1], busy)
        faults = self.fault(torch.cat([seen, *own, work[..., None]], 2)).relu()
        together = _sizes_and_rates(pairs, busy[:, :, None] + busy[:, None])
        added = _sizes_and_rates(pairs - alone[:, None], busy[:, :, None])
        extra = _sizes_and_rates(
            pairs - alone[:, None] - alone[:, :, None], torch.maximum(busy[:, :, None], busy[:, None])
        )
        joint = self.pair(torch.cat([together, added, extra], 3))
        joint = (joint + self.own(faults)[:, :, None] + self.partner(faults)[:, None]).relu()
        others = (waiting[:, None] & ~torch.eye(waiting.shape[1], dtype=torch.bool))[..., None]
        context = torch.cat([faults, (joint * others).amax(2)], 2)[:, None].expand(*travel.shape, -1)
        by_crew = _sizes_and_rates(alone[:, None].expand(*travel.shape, -1), work[:, None] + travel + 0.05)
        best = together.masked_fill(~waiting[:, None, :, None], NEVER).amax(2).clamp(min=-5)
        direct = self.direct(torch.cat([by_crew, torch.cat([best, own[1]], 2)[:, None].expand(*travel.shape, -1)], 3))
        scores = self.score(torch.cat([context, by_crew, 3 * travel[..., None]], 3)) + direct
        return 3 * scores[..., 0], 3 * self.after(joint)[..., 0].mT
