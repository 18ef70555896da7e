"""xlsx workbooks, as their sheets show them."""
