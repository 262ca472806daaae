"""Layers that take tensors or NumPy arrays alike.

Training needs tensors. For one observation, PyTorch's cost for each call is several times the arithmetic, so an
agent at play runs the same code on arrays.
"""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import nn

Values = Any  # a tensor or an array


def library_of(values: Values) -> Any:
    """`numpy` or `torch`, for the functions that they spell alike."""
    return np if isinstance(values, np.ndarray) else torch


def like(values: Values, array: np.ndarray[Any, Any]) -> Values:
    return array if isinstance(values, np.ndarray) else torch.from_numpy(array)


def joined(*parts: Values) -> Values:
    """Along the last axis. The other axes are broadcast to those of the first part."""
    library, shape = library_of(parts[0]), parts[0].shape[:-1]
    full = [
        part if part.shape[:-1] == shape else library.broadcast_to(part, (*shape, part.shape[-1])) for part in parts
    ]
    return library.concatenate(full, -1)


def relu(values: Values) -> Values:
    return np.maximum(values, 0) if isinstance(values, np.ndarray) else values.relu()


def rows_of(values: Values, rows: Values) -> Values:
    return values.take(rows, 0) if isinstance(values, np.ndarray) else values.index_select(0, rows)


def sums_by_row(values: Values, rows: Values, n_rows: int) -> Values:
    if not isinstance(values, np.ndarray):
        return values.new_zeros(n_rows, *values.shape[1:]).index_add_(0, rows, values)
    width = values[0].size
    sums = np.bincount((rows[:, None] * width + np.arange(width)).ravel(), values.ravel(), n_rows * width)
    return sums.astype(values.dtype).reshape(n_rows, *values.shape[1:])


class Module(nn.Module):
    def __call__(self, *arguments: Any) -> Any:
        return self.forward(*arguments)  # without PyTorch's hooks

    @cached_property
    def arrays(self) -> list[np.ndarray[Any, Any]]:
        """Views of the parameters, which follow training and loading."""
        return [weights.detach().numpy() for weights in self.parameters()]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "arrays"}


class Linear(Module, nn.Linear):
    def forward(self, values: Values) -> Values:
        if not isinstance(values, np.ndarray):
            return super().forward(values)
        product = values.reshape(-1, self.in_features).dot(self.arrays[0].T)
        for bias in self.arrays[1:]:
            product += bias
        return product.reshape(*values.shape[:-1], self.out_features)


class LayerNorm(Module, nn.LayerNorm):
    def forward(self, values: Values) -> Values:
        if not isinstance(values, np.ndarray):
            return super().forward(values)
        centred = values - values.sum(-1, keepdims=True) / values.shape[-1]
        variance = (centred * centred).sum(-1, keepdims=True) / values.shape[-1]
        return centred / np.sqrt(variance + self.eps) * self.arrays[0] + self.arrays[1]


class Head(Module):
    """One hidden layer, with outputs that start small."""

    def __init__(self, n_inputs: int, width: int, n_outputs: int, first_bias: float = 0.0) -> None:
        super().__init__()
        last = Linear(width, n_outputs)
        last.weight.data *= 0.1
        last.bias.data.zero_()[0] = first_bias
        self.hidden, self.last = Linear(n_inputs, width), last

    def forward(self, values: Values) -> Values:
        return self.last(relu(self.hidden(values)))
