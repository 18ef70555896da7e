"""What users hold: models, results, profiles, sums and Turnbull's estimate.

They are docstrings and delegation. `results` joins the three ``results_`` modules into one class.
"""
