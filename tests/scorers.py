"""Scorers with weights that are random or set by hand, and a case for them."""

import numpy as np

from adn_env.planning import field_names
from agents.scorer.features import ROWS
from agents.scorer.network import Weights, weight_shapes
from tests.helpers import line, load, tiny, with_crews
from tests.hurricanes import chain


def random_weights(seed=0, width=8):
    rng = np.random.default_rng(seed)
    return Weights(**{name: rng.normal(0, 0.5, shape).astype("f4") for name, shape in weight_shapes(width).items()})


def linear_weights(**by_kind):
    """Each score is a weighted sum of features, such as crews={"drive": -1}. Moves go by their gain unless given."""
    weights = Weights(**{name: np.zeros(shape, "f4") for name, shape in weight_shapes(1).items()})
    weights.first_bias[:] = 10
    weights.hidden[:] = weights.out[:] = 1
    for name, factors in {"switches": {"gain": 1}, **by_kind}.items():
        for feature, factor in factors.items():
            weights.own[list(ROWS).index(name), field_names(ROWS[name]).index(feature)] = factor
    return weights


def fork(**more):
    """Two spurs and one crew. The near spur has 100 kW and the far one 400, and each repair ends within its hour."""
    tables = {"loads": [load(1, 100), load(2, 400)], **with_crews(3, {"0-1": 30, "0-2": 30}), **more}
    return tiny([line(0, 1), line(0, 2)], settings={"costs.travel_per_h": 0, "forecast.load_error": 0}, **tables)


def hidden_fork():
    """The same spurs, of 100 and 900 kW, and each is still to be patrolled."""
    model = chain()
    lines = [line(0, 1, length_km=1, section="near"), line(0, 2, length_km=1, section="far")]
    tables = {name: getattr(model, name) for name in ("evidence", "road_nodes", "road_classes", "roads", "crews")}
    settings = model.settings.model_dump(include={"storm", "patrol"})
    return tiny(lines, 8, settings, loads=[load(1, 100), load(2, 900)], **tables)
