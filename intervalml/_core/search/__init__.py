"""Newton's method, its starts, and whether a maximum exists.

`newton`, `outcomes` and `cones` serve any kind of model. `maximum`, `starts`, `existence` and
`corners` are for independent location-scale rows.
"""
