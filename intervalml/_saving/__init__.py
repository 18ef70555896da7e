"""Saved fits: records to and from versioned plain state, and the migrations."""
