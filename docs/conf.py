"""Sphinx configuration."""

import inspect
import sys
from pathlib import Path

from scipy.sparse.linalg import LinearOperator
from sphinx.util.inspect import stringify_signature
from sphinx_gallery.sorting import ExplicitOrder

import sklearn_blocksparse

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = html_title = "sklearn_blocksparse"
release = sklearn_blocksparse.__version__
extensions = [
    "api_links",
    "myst_parser",
    "numpydoc",
    "phone_tables",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = False
smartquotes = False
myst_heading_anchors = 3
# The docstrings give the types, in the user's words.
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False
# From the simplest.
EXAMPLES = [
    "block_sparsity.py",
    "restore_photograph.py",
    "raw_data_frame.py",
    "classify_tumours.py",
    "recover_ecg.py",
    "eeg_shared_support.py",
    "direction_of_arrival.py",
    "multi_coil_scan.py",
    "recover_mri.py",
    "recover_image.py",
    "select_feature_groups.py",
    "how_many_measurements.py",
    "tune_by_grid_search.py",
]
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py$",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "backreferences_dir": "generated/backreferences",
    "doc_module": project,
    "within_subsection_order": ExplicitOrder(EXAMPLES),
    "thumbnail_size": (720, 480),
    "write_computation_times": False,
    "capture_repr": (),
}


def operator_signature(app, what, name, item, *_):
    """Show an operator's own parameters, which SciPy's ``__new__`` hides."""
    if what == "class" and issubclass(item, LinearOperator):
        signature = inspect.signature(item.__init__, follow_wrapped=False)
        own = inspect.Signature(list(signature.parameters.values())[1:])
        return stringify_signature(own, show_annotation=False), None


def setup(app):
    app.connect("autodoc-process-signature", operator_signature)
