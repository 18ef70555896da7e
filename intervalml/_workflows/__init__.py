"""Many fits in one call: of several families, or of several groups."""
