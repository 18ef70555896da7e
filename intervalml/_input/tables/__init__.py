"""The caller's data, lined up and made plain once."""
