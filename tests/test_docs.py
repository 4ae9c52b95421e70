"""The code in the README and the manual runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_blocksparse
from sklearn_blocksparse.operators import WaveletBasis

ROOT = Path(__file__).parents[1]
BLOCKS = [
    pytest.param(code, id=f"{page.name}-{number}")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for number, code in enumerate(
        re.findall(r"```python\n(.*?)```", page.read_text(), re.S)
    )
]


def run(script, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "ConvergenceWarning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("code", BLOCKS)
def test_code_block(code, tmp_path):
    (tmp_path / "block.py").write_text(code)
    run("block.py", tmp_path)


def test_ecg_example(tmp_path):
    output = run(ROOT / "docs" / "examples" / "recover_ecg.py", tmp_path)
    vamp, bsbl, lasso = map(float, re.findall(r"(-[\d.]+) dB", output))
    assert vamp < bsbl < min(-25, lasso - 3)
    assert (tmp_path / "recover_ecg.png").exists()


def test_reference_lists_every_export():
    assert set(sklearn_blocksparse.__all__) <= set(
        (ROOT / "docs/api.md").read_text().split()
    )


def test_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pywt", None)
    with pytest.raises(ImportError, match="'wavelets' extra.*pip install PyWavelets"):
        WaveletBasis().analyse([1.0, 2.0])
