"""Layers that take tensors or NumPy arrays alike.

Training needs tensors. For one observation, PyTorch's cost for each call is several times the arithmetic, so an
agent at play runs the same code on arrays.
"""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import nn

from adn_env.planning import Array

Values = Any  # a tensor or an array

FIRST_OUTPUT_GAIN = 0.1  # on a Head's last weights, so that an untrained policy has no strong preferences


def library_of(values: Values) -> Any:
    """`numpy` or `torch`, for the functions that they spell alike.

    Args:
        values: An array or a tensor.
    """
    return np if isinstance(values, np.ndarray) else torch


def like(values: Values, array: Array) -> Values:
    """An array as it is, or as a tensor in the same memory.

    Args:
        values: Of the kind to return.
        array: What to return.
    """
    return array if isinstance(values, np.ndarray) else torch.from_numpy(array)


def flat(values: Values) -> Values:
    """All axes but the last, made one.

    Args:
        values: Any axes, then feature.
    """
    return values.reshape(-1, values.shape[-1])


def joined(*parts: Values) -> Values:
    """The features of all parts, side by side on the last axis.

    Args:
        parts: The other axes of each are broadcast to those of the first.
    """
    library = library_of(parts[0])
    shape = parts[0].shape[:-1]
    full_parts = []
    for part in parts:
        if part.shape[:-1] != shape:
            part = library.broadcast_to(part, (*shape, part.shape[-1]))
        full_parts.append(part)
    return library.concatenate(full_parts, -1)


def relu(values: Values) -> Values:
    """max(values, 0).

    Args:
        values: Of any shape.
    """
    return np.maximum(values, 0) if isinstance(values, np.ndarray) else values.relu()


def rows_of(values: Values, rows: Values) -> Values:
    """`values[rows]`, by each library's quickest call.

    Args:
        values: Row by any axes.
        rows: The positions to take, on one axis.
    """
    return values.take(rows, 0) if isinstance(values, np.ndarray) else values.index_select(0, rows)


def sums_by_row(values: Values, rows: Values, n_rows: int) -> Values:
    """Row by the other axes of `values`: the sum of the items that go to each row.

    Args:
        values: Item by any axes.
        rows: By item, the row that it goes to.
        n_rows: The number of rows to return.
    """
    item_shape = values.shape[1:]
    if not isinstance(values, np.ndarray):
        return values.new_zeros(n_rows, *item_shape).index_add_(0, rows, values)
    width = values[0].size
    cells = rows[:, None] * width + np.arange(width)  # item by entry: its place in the flattened result
    sums = np.bincount(cells.ravel(), weights=values.ravel(), minlength=n_rows * width)
    return sums.astype(values.dtype).reshape(n_rows, *item_shape)


class Module(nn.Module):
    """A PyTorch module that is quick to call, and has its parameters as arrays too."""

    def __call__(self, *arguments: Any) -> Any:
        return self.forward(*arguments)  # without PyTorch's hooks

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """Views of its own parameters by name, which follow training and loading."""
        return {name: weights.detach().numpy() for name, weights in self.named_parameters(recurse=False)}

    def __getstate__(self) -> dict[str, Any]:
        """Without the views, whose copies would not follow the copied parameters."""
        return {name: value for name, value in super().__getstate__().items() if name != "arrays"}


class Linear(Module, nn.Linear):
    """`torch.nn.Linear`, for arrays too."""

    def forward(self, values: Values) -> Values:
        """values weightᵀ + bias.

        Args:
            values: Any axes, then feature.
        """
        if not isinstance(values, np.ndarray):
            return super().forward(values)
        arrays = self.arrays
        product = values.reshape(-1, self.in_features).dot(arrays["weight"].T)
        if "bias" in arrays:
            product += arrays["bias"]
        return product.reshape(*values.shape[:-1], self.out_features)


class LayerNorm(Module, nn.LayerNorm):
    """`torch.nn.LayerNorm`, for arrays too."""

    def forward(self, values: Values) -> Values:
        """(values - mean) / √(variance + eps) weight + bias, with the mean and variance over the features.

        Args:
            values: Any axes, then feature.
        """
        if not isinstance(values, np.ndarray):
            return super().forward(values)
        n_features = values.shape[-1]
        centred = values - values.sum(-1, keepdims=True) / n_features
        variance = (centred * centred).sum(-1, keepdims=True) / n_features
        return centred / np.sqrt(variance + self.eps) * self.arrays["weight"] + self.arrays["bias"]


class Head(Module):
    """One hidden layer, with outputs that start small.

    Args:
        n_inputs: The number of features that it takes.
        width: The size of the hidden layer.
        n_outputs: The number that it gives.
        first_bias: The untrained bias of the first output. That of the others is 0.
    """

    def __init__(self, n_inputs: int, width: int, n_outputs: int, first_bias: float = 0.0) -> None:
        super().__init__()
        # Seeded runs depend on `last` being drawn first, and stored optimisers on `hidden` being assigned first.
        last = Linear(width, n_outputs)
        last.weight.data *= FIRST_OUTPUT_GAIN
        last.bias.data.zero_()
        last.bias.data[0] = first_bias
        self.hidden = Linear(n_inputs, width)
        self.last = last

    def forward(self, values: Values) -> Values:
        """The same axes, with the outputs on the last.

        Args:
            values: Any axes, then feature.
        """
        return self.last(relu(self.hidden(values)))
