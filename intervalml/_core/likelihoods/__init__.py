"""The likelihood seam, and the likelihood of independent location-scale rows.

`protocol`, `steps`, `joint` and the `Basis` record serve any kind of model. `independent` adds up
`blocks`, which add up `row_terms`.
"""
