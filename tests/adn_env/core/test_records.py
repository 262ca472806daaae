import io
import re
import tokenize
from pathlib import Path

import numpy as np
import pytest

import adn_env
from adn_env.core import records as r
from adn_env.core.compiled import table_of

PACKAGE = Path(adn_env.__file__).parent
FIELD = re.compile(r"    \w+(=(int|float|bool|np\.float32),|: Array\b(?!,))")


@pytest.mark.parametrize(
    "path", [*(PACKAGE / "core/records").glob("*.py"), PACKAGE / "envs/features.py"], ids=lambda path: path.name
)
def test_every_field_is_described(path):
    source = path.read_text()
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    commented = {token.start[0] for token in tokens if token.type == tokenize.COMMENT}
    fields = {number for number, text in enumerate(source.splitlines(), 1) if FIELD.match(text)}
    assert fields <= commented
    assert fields or " = record(" not in source


def test_the_report_counts_each_reason_under_its_name():
    assert tuple(r.REASON_NAMES.values()) == r.REASONS


def test_a_table_is_built_by_name():
    assert table_of(r.LINK, [{"bus": 2, "line": 1}, {"bus": 3}]).tolist() == [(1, 2), (0, 3)]
    with pytest.raises(KeyError, match="no field 'bux'"):
        table_of(r.LINK, [{"bux": 2}])


def test_a_stored_group_is_refilled_by_name():
    blank = r.empty_state(adn_env.Simulation("ieee33-storm").world)
    blank.crews["road"] = 7
    earlier_crews = np.array([(3, 1), (4, 0)], [("fault", int), ("node", int)])
    stored = r.copied(blank)._replace(crews=earlier_crews, road_min=blank.road_min + 5, errors=None)
    state = r.refilled(blank, stored)
    assert state.crews[["node", "road", "fault"]].tolist() == [(1, 7, 3), (0, 7, 4)]
    assert (state.road_min == 5).all() and not state.errors.any()
