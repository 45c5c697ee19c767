import subprocess
import sys
from pathlib import Path

import pytest

from tests.servers import environment

SCRIPTS = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))
# The logistic map doubles its period at 3, 1 + √6 and 3.5441, and turns chaotic at 3.5699.
PRINTED = {
    "outbreak": ["R0 is 14.2526", "endemic"],
    "period_doubling": ["2 from birth_rate 3.00", "3.450", "3.545", "Chaos from birth_rate 3.57"],
    "chaos_map": ["The mean exponent is -0.23"],
}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_an_example_runs(service, tmp_path, script):
    settings = environment(url=service.url)
    command = [sys.executable, script]
    ran = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    assert all(words in ran.stdout for words in PRINTED[script.stem]), ran.stdout
    assert [file.stem for file in tmp_path.iterdir()] == [script.stem]
