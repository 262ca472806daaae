"""Plumbing that knows nothing of power systems: errors, files and caches, progress, graphs."""
