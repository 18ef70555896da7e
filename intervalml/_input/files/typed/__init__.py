"""Files that store their names and types, so that nothing has to be worked out."""
