from baselines import Hold
from experiments.episode import play
from experiments.safety import SafetyCheck
from tests.helpers import line, load, tiny


def test_a_row_says_what_its_first_violation_was(monkeypatch):
    case = tiny([line(0, 1)], loads=[load(1, 100)])
    assert "first_violation" not in play(case, Hold(), 0).row
    monkeypatch.setattr(SafetyCheck, "violations", lambda _, now: [f"step {now['step']}: a line is overloaded"])
    row = play(case, Hold(), 0).row
    assert (row["violations"], row["first_violation"]) == (4, "step 1: a line is overloaded")
