"""A scorer as a file of plain arrays."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from adn_env import InputError
from adn_env.planning import Array, field_names, write_atomically
from agents.scorer.features import CONTEXT, ROWS
from agents.scorer.network import Weights, weight_shapes
from agents.settings import TrainingSettings

FORMAT_VERSION = 2  # of agents; those of version 1 are Stable-Baselines3 policies


def _feature_names() -> dict[str, list[str]]:
    return {name: list(field_names(row)) for name, row in {"context": CONTEXT, **ROWS}.items()}


def save_scorer(path: Path, weights: Weights, settings: TrainingSettings, **facts: Any) -> None:
    """Write an npz file: the arrays of the Weights, and the JSON text `about`.

    Args:
        path: The file.
        weights: The network's.
        settings: Those of its training.
        facts: More for `about`, such as the steps trained.
    """
    about = {"format_version": FORMAT_VERSION, **facts, "settings": settings.model_dump(), "features": _feature_names()}
    content = io.BytesIO()
    np.savez(content, about=json.dumps(about), **weights._asdict())
    write_atomically(path, content.getvalue())


def _counts_of_features(stored: object, path: Path) -> dict[str, int]:
    """By kind of question. Features are only ever added, and at the end of a candidate's."""
    names = _feature_names()
    error = InputError(f"{path}: it was trained on other features than this version of adn-env has")
    if not isinstance(stored, dict) or stored.keys() != names.keys() or stored["context"] != names["context"]:
        raise error
    if not all(isinstance(stored[kind], list) and stored[kind] == names[kind][: len(stored[kind])] for kind in ROWS):
        raise error
    return {kind: len(stored[kind]) for kind in ROWS}


def weights_in(about: dict[str, Any], arrays: dict[str, Array], width: int, path: Path) -> Weights:
    """Those of the file `path`, which holds `about` and these `arrays`, for a network of this `width`.

    Features that it was not trained on get a weight of 0, so it plays as it did.
    """
    counts = _counts_of_features(about.get("features"), path)
    shapes = weight_shapes(width)
    stored_shapes = {**shapes, "own": (len(ROWS), max(counts.values()), width)}
    if {name: array.shape for name, array in arrays.items()} != stored_shapes:
        raise InputError(f"{path}: its weights do not fit the network that its settings describe")
    if not all(array.dtype.kind == "f" and np.isfinite(array).all() for array in arrays.values()):
        raise InputError(f"{path}: its weights are not all finite numbers")
    own = np.zeros(shapes["own"], np.float32)
    for kind, count in enumerate(counts.values()):
        own[kind, :count] = arrays["own"][kind, :count]
    weights = Weights(**{name: np.ascontiguousarray(array, np.float32) for name, array in arrays.items()})
    return weights._replace(own=own)
