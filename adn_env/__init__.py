"""Restoration of a power distribution network after a disaster."""
