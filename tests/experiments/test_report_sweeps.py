import pytest

from experiments import Experiment, Run, evaluate, summarise, write_report
from experiments.report.figures import colours_of
from experiments.report.page import rows_by_case
from experiments.report.sweeps import axis_label, sweep_figure, sweeps_of
from tests.experiments.runs import one_load, without_workers


def shed_all():
    return lambda view: view.command(open=["0-1"])


def test_each_swept_setting_gets_a_plot_with_a_panel_for_each_value_of_the_others(tmp_path):
    """100 kW are dark for the whole horizon, at 1 a kWh, after one operation."""
    sweep = {"time.horizon_min": [240, 60, 120], "costs.per_switch_operation": [0, 7]}
    with without_workers():
        evaluate(Experiment.of(one_load(), {"dark": shed_all}, "0-1", sweep=sweep), tmp_path)
    run = Run(tmp_path)
    horizon, price = sweeps_of(run.manifest.cases, {position: summarise(rows) for position, rows in rows_by_case(run)})
    figure = sweep_figure(horizon, colours_of(run.policies))
    assert [axes.get_title() for axes in figure.axes] == [f"costs.per_switch_operation = {cost}" for cost in (0, 7)]
    assert figure.axes[1].lines[0].get_xydata().tolist() == [[60, 107], [120, 207], [240, 407]]
    assert (figure.get_supxlabel(), len(price.panels)) == ("time.horizon_min, min", 3)

    named = horizon._replace(panels={"": [point._replace(value=[1, 2]) for point in price.panels.popitem()[1]]})
    assert sweep_figure(named, colours_of(run.policies)).axes[0].lines[0].get_xdata().tolist() == [0, 1]


def test_the_report_shows_and_exports_them(tmp_path):
    with without_workers():
        evaluate(Experiment.of(one_load(), ["hold"], "0-0", sweep={"time.horizon_min": [60, 120]}), tmp_path)
    assert "mean cost against time.horizon_min" in write_report(tmp_path, export="svg").read_text()
    assert [path.name for path in tmp_path.glob("report/sweep*")] == ["sweep0.svg"]


@pytest.mark.parametrize(
    "label", ["crews", "patrol.speed_km_h, km/h", "patrol.calls_per_h, per hour", "limits.v_min_pu, pu"]
)
def test_an_axis_has_its_settings_unit(label):
    assert axis_label(label.split(",")[0]) == label
