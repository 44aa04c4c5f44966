"""PINT takes a model's components from a set, whose order differs from process to process."""

import os
import subprocess
import sys

PAR = """PSR A\nRAJ 1:00 1\nDECJ 2:00 1\nF0 100 1\nPEPOCH 55000\nDM 10 1\nJUMP -f A 0 1\nEFAC -f A 1
TNREDAMP -14\nTNREDGAM 3\nTNREDC 5\nTNDMAMP -14\nTNDMGAM 3\nTNDMC 5\nECORR -f A 1\nPHOFF 0 1\n"""
CODE = f"""from pint_ensemble.timing.private.builder import build_model
model = build_model({PAR!r})
print(list(model.components), model.free_params)"""


def test_every_process_orders_a_model_alike():
    """Otherwise rounding would differ, and send the Markov chains another way in every run."""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", CODE],
            env=os.environ | {"PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
            text=True,
        )
        for seed in "12"
    ]
    first, second = (run.communicate()[0] for run in runs)
    assert "PLDMNoise" in first and first == second
