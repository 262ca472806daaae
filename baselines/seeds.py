"""The seed of a policy's own randomness."""

import hashlib

_SEED_BYTES = 4  # so that it fits any generator of random numbers


def policy_seed(episode_seed: int) -> int:
    """It is fixed by `episode_seed`, but does not give that away."""
    digest = hashlib.sha256(f"policy {episode_seed}".encode()).digest()
    return int.from_bytes(digest[:_SEED_BYTES])
