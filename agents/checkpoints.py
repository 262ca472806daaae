"""The last two checkpoints of a training folder, so that one damaged file loses only a round."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch

from adn_env import InputError
from adn_env.planning import write_atomically

AGENT_FILE = "agent.npz"  # beside them: the best agent so far
LATEST_FILE = "checkpoint.pt"
PREVIOUS_FILE = "checkpoint.previous.pt"


class Checkpoints:
    """Reads and writes checkpoints.

    Args:
        folder: The training folder.
    """

    def __init__(self, folder: Path) -> None:
        self.latest = folder / LATEST_FILE
        self.previous = folder / PREVIOUS_FILE
        self._last_sound_content: bytes | None = None

    def load(self) -> dict[str, Any] | None:
        """The newest checkpoint that is whole, or None if training has not begun."""
        damaged: list[Path] = []
        for path in (self.latest, self.previous):
            if not path.exists():
                continue
            content = path.read_bytes()
            checkpoint = _decoded(content)
            if checkpoint is None:
                damaged.append(path)
                continue
            if damaged:
                warnings.warn(f"{self.latest}: damaged, so training goes on from {PREVIOUS_FILE}", stacklevel=2)
            self._last_sound_content = content
            return checkpoint
        if damaged:
            raise InputError(
                f"{damaged[0]}: damaged, and there is no earlier checkpoint to go on from. The agents in this folder "
                "are as they were; to train again, choose another folder"
            )
        return None

    def save(self, checkpoint: dict[str, Any]) -> None:
        """Write a checkpoint, and keep the last sound one as the previous.

        Args:
            checkpoint: Tensors and plain values only, as nothing else is read back.
        """
        if self._last_sound_content is not None:
            write_atomically(self.previous, self._last_sound_content)
        file = io.BytesIO()
        torch.save(checkpoint, file)
        write_atomically(self.latest, file.getvalue())
        self._last_sound_content = file.getvalue()


def _decoded(content: bytes) -> dict[str, Any] | None:
    """The checkpoint in a file's bytes, or None if they are damaged."""
    try:
        if zipfile.ZipFile(io.BytesIO(content)).testzip() is not None:  # PyTorch does not read the checksums
            return None
        return torch.load(io.BytesIO(content), weights_only=True)
    except Exception:  # damage shows as an error of zipfile, pickle or PyTorch
        return None
