"""Tables, plots and pages. Nothing is estimated here."""
