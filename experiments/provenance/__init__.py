"""What made an episode: the code, packages and files that decided it, and whether they have changed since."""
