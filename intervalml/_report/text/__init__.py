"""The summary, tables in each format, and the words for a fit that failed."""
