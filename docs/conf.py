"""From the repository's root: sphinx-build -W -c docs . build/manual"""

project = "prodfn"
root_doc = "docs/index"
include_patterns = ["docs/**.md", "vignettes/*.md"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_in_temp = True
nb_execution_timeout = 300
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
add_module_names = False
napoleon_use_ivar = True
html_theme = "furo"
html_title = "prodfn"
html_show_copyright = False
