"""The parts of a model, each in a folder with its likelihood, distribution, starts and boundary.

`location_scale` and `spline` are baselines. `cured` and `mixed` are wrappers. A model with every
part is ``RandomEffects(CuredShare(SplineBaseline(...)), ...)``.
"""
