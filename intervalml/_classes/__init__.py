"""What users hold: models, results, profiles, sums and Turnbull's estimate.

They are docstrings and delegation. `results` joins the classes of `results_parts` into one.
"""
