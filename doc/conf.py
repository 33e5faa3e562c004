"""Sphinx settings."""

import skcopula

project = "skcopula"
release = skcopula.__version__
copyright = "the skcopula developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
html_title = "skcopula"

doctest_test_doctest_blocks = ""  # pytest runs the docstrings
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"(demo|smi_\w+|tuning_study)\.py",
    "within_subsection_order": "FileNameSortKey",
    "ignore_repr_types": r"matplotlib\.figure",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
}
