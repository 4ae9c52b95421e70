"""The code in the README and the manual runs."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_blocksparse
from sklearn_blocksparse.operators import WaveletBasis, wavelets

ROOT = Path(__file__).parents[1]
# A block of code, and what it prints if a block of text follows.
BLOCK = r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?"
BLOCKS = [
    pytest.param(*block, id=f"{page.name}-{number}")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for number, block in enumerate(re.findall(BLOCK, page.read_text(), re.S))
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


@pytest.mark.parametrize(("code", "shown"), BLOCKS)
def test_code_block(code, shown, tmp_path, capsys):
    (script := tmp_path / "block.py").write_text(code)
    # Starting workers, or registering a prior, would reach the other tests.
    if "__main__" in code or "PRIORS" in code:
        printed = run(script, tmp_path)
    else:
        runpy.run_path(str(script))
        printed = capsys.readouterr().out
    assert printed == shown or not shown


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
    wavelets._orthonormal_filters.cache_clear()
    with pytest.raises(ImportError, match="'wavelets' extra.*pip install PyWavelets"):
        WaveletBasis().analyse([1.0, 2.0])
