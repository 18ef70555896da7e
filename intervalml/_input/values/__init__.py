"""Values as people write them, such as "<0.2", as bounds."""
