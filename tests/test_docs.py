"""The code in the README and the manual runs.

A block may be followed by a block of text, which is what it prints, and then by a
picture, which is the last figure that it draws. ``--redraw`` saves those pictures.
"""

import re
import runpy
import sys
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pytest
from PIL import Image

import sklearn_blocksparse
from sklearn_blocksparse.operators import WaveletBasis, wavelets
from sklearn_blocksparse.solvers.message_passing.priors import PRIORS

ROOT = Path(__file__).parents[1]
BLOCK = (
    r"```python\n(.*?)```(?:\n-->)?"  # a comment may hide the code of a diagram
    r"(?:\n\n```text\n(.*?)```)?"
    r"(?:\n\n!\[[^]]*\]\((?:docs/)?images/([^)]+)\))?"
)
PAGES = [*sorted(ROOT.glob("docs/*.md")), ROOT / "README.md"]
BLOCKS = [
    pytest.param(*block, id=f"{page.name}-{number}")
    for page in PAGES
    for number, block in enumerate(re.findall(BLOCK, page.read_text(), re.S))
]


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a script as the main module in an empty folder, and return what it prints."""

    def run_script(script):
        runpy.run_path(str(script), run_name="__main__")
        printed = capfd.readouterr()
        # Warnings are errors here, but worker processes only print theirs.
        assert "ConvergenceWarning" not in printed.err
        return printed.out

    monkeypatch.chdir(tmp_path)
    # A prior that a script registers must not reach the other tests.
    with patch.dict(PRIORS):
        yield run_script
    plt.close("all")


def save_small(figure, path):
    """Save a figure 800 pixels wide, and a PNG with only 256 colours."""
    figure.savefig(path, dpi=800 / figure.get_figwidth())
    if path.suffix == ".png":
        picture = Image.open(path).convert("RGB")
        picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


@pytest.mark.parametrize(("code", "shown", "picture"), BLOCKS)
def test_code_block(code, shown, picture, run, tmp_path, request):
    if "dask" in code:
        request.getfixturevalue("dask_forkserver")
    if "import mne" in code:
        pytest.importorskip("mne")
    (script := tmp_path / "block.py").write_text(code)
    assert run(script) == shown or not shown
    if picture:
        assert plt.get_fignums(), f"The block before {picture} draws nothing."
        path = ROOT / "docs" / "images" / picture
        if request.config.getoption("redraw"):
            save_small(plt.gcf(), path)
        assert path.exists(), "Draw it with pytest tests/test_docs.py --redraw."


def test_ecg_example(run, tmp_path):
    output = run(ROOT / "docs" / "examples" / "recover_ecg.py")
    patches, vamp, bsbl, live = map(float, re.findall(r"(-[\d.]+) dB", output))
    assert patches < vamp < bsbl < -25 and live < -25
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
