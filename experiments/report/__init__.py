"""A run as one HTML page that needs no network, with its figures and tables as files."""

from experiments.report.page import write_gif, write_ranking_plots, write_report

__all__ = ["write_gif", "write_ranking_plots", "write_report"]
