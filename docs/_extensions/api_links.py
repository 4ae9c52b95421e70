"""Links names in code spans to their API pages, so that pages stay plain Markdown."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.util.logging import get_node_location
from sphinx.util.nodes import make_refnode

UNLINKED = nodes.reference, nodes.title, nodes.literal_block, addnodes.desc_signature


def _is_linkable(node):
    while node is not None and not isinstance(node, UNLINKED):
        node = node.parent
    return node is None


def link_names(app, doctree, page):
    """Link each span that starts with a public class or function."""
    targets = {
        name.rpartition(".")[2]: entry
        for name, entry in app.env.domains["py"].objects.items()
        if entry.objtype in ("class", "function", "exception") and not entry.aliased
    }
    for span in list(doctree.findall(nodes.literal)):
        found = re.fullmatch(r"(\w+)(?:\(.*\))?", span.astext(), re.S)
        entry = targets.get(found[1]) if found else None
        if entry and entry.docname != page and _is_linkable(span):
            link = make_refnode(app.builder, page, entry.docname, None, span.deepcopy())
            span.replace_self(link)


def link_gallery(app, page, source):
    """Point links to an example's script at its page in the gallery."""
    source[0] = re.sub(
        r"\]\(examples/(\w+)\.py\)", r"](auto_examples/\1.rst)", source[0]
    )


def unlink_inherited(app, env, reference, text):
    """Keep as text what an inherited docstring links in scikit-learn's own manual."""
    source = get_node_location(reference) or ""
    return text if "docstring of sklearn." in source else None


def setup(app):
    app.connect("missing-reference", unlink_inherited)
    app.connect("source-read", link_gallery)
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
