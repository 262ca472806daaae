"""The `adn` command, evaluation, statistics, reports, studies and benchmarks."""
