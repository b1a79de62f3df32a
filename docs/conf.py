"""The manual as a site: ``sphinx-build -W docs SITE``. It needs no network."""

import neurokit_ospeda

project = "neurokit-ospeda"
release = version = neurokit_ospeda.__version__
html_show_copyright = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinxarg.ext", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["tutorials"]  # the gallery makes pages of these scripts, under built_tutorials

myst_heading_anchors = 3
default_role = "py:obj"
smartquotes = False  # which would turn the two hyphens of a flag into a dash
autodoc_typehints = "none"  # the docstrings give types, shapes and units
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "tutorials",
    "gallery_dirs": "built_tutorials",
    "within_subsection_order": "FileNameSortKey",
    "run_stale_examples": True,  # so that every build runs them on the code as it is
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "remove_config_comments": True,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["style"]
html_css_files = ["narrow.css"]
html_theme_options = {"header_links_before_dropdown": 4}
