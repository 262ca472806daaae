import json
import os
import subprocess
import sys

import numpy as np

from tests.release import measures

CASE = os.path.join(os.path.dirname(measures.__file__), "405b5dd", "case")  # it has every kind of device
SCRIPT = """
import json, sys
from tests.release import measures
print(json.dumps(measures.episode(sys.argv[1], "wild")["rewards"]))
"""


def test_kernels_give_the_same_episode_as_plain_python():
    plain = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT, CASE],
        env={**os.environ, "NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
    )
    assert plain.returncode == 0, plain.stderr
    np.testing.assert_allclose(json.loads(plain.stdout), measures.episode(CASE, "wild")["rewards"], atol=1e-6)
