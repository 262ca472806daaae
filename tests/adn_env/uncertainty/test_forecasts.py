import numpy as np

from adn_env import Simulation
from adn_env.uncertainty.stream import _cos
from tests.helpers import line, load, tiny


def test_forecast_error_grows_with_lead_to_the_level_set():
    settings = {"forecast.load_error": 0.1, "forecast.correlation_min": 120}
    simulation = Simulation(tiny([line(0, 1)], steps=12, settings=settings, loads=[load(1, 100)]))
    errors_kw = []
    for seed in range(1500):
        simulation.reset(seed)
        view = simulation.view()
        true_kw = view.forecast(simulation.scenario).demand_kw[:, 0]
        expected_kw = view.forecast().demand_kw[:, 0]
        errors_kw.append(true_kw - expected_kw)

    # The memory is exp(-1/2) a step, so sqrt(1 - m^2k) is sqrt(1 - exp(-k)).
    lead_steps = np.arange(12)
    np.testing.assert_allclose(np.std(errors_kw, axis=0), 10 * np.sqrt(1 - np.exp(-lead_steps)), atol=0.6)


def test_the_series_for_the_cosine_is_the_librarys():
    angles = np.linspace(0, 2 * np.pi, 2001)
    np.testing.assert_allclose([_cos(angle) for angle in angles], np.cos(angles), rtol=0, atol=1e-15)
