import subprocess
import sys


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "pint_ensemble", "--help"]
    assert "build" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
