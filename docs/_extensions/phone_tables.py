"""Labels the cells of wide tables, so that manual.css can stack them on a phone."""

from docutils import nodes

# About so many characters fit across a phone, and a column's padding takes two.
PHONE_WIDTH, PADDING = 44, 2
# Prose is hard to read in a column that is narrower than this.
PROSE_WIDTH = 13


def _least_width(cells):
    """Return the characters that a column needs. Its heading may wrap at any word."""
    heading, *body = (cell.astext() for cell in cells)
    longest_word = max(map(len, " ".join([heading, *body]).split()), default=0)
    longest_cell = max(map(len, body), default=0)
    return max(longest_word, min(longest_cell, PROSE_WIDTH)) + PADDING


def label_cells(app, doctree, page):
    """Start each cell of a wide table with its column's heading."""
    for table in doctree.findall(nodes.table):
        rows = [row.children for row in table.findall(nodes.row)]
        has_heading = table.next_node(nodes.thead) is not None
        columns = list(zip(*rows, strict=True)) if has_heading else []
        if sum(map(_least_width, columns)) <= PHONE_WIDTH:
            continue
        table["classes"].append("stacked")
        for heading, *cells in columns:
            for cell in cells:
                if cell.astext():
                    label = nodes.inline(text=heading.astext(), classes=["heading"])
                    cell.insert(0, label)


def setup(app):
    app.connect("doctree-resolved", label_cells)
    return {"parallel_read_safe": True}
