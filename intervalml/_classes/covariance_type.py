"""Which covariance a fit gets: the inverse information, or a sandwich by rows or by clusters."""

from __future__ import annotations

from typing import Any

from .._errors import check_choice
from .._input.model_data import ModelData
from .._input.observations import sampling

# statsmodels' other covariances, which are no misspellings of ours, and what comes nearest to each.
_OTHER_SANDWICHES = {
    **dict.fromkeys(
        ["hac", "hac-panel", "hac-groupsum", "nw-panel", "nw-groupsum"],
        "To allow for serial correlation, make each series, or each long block of time, a "
        'cluster: cov_type="cluster" with cov_kwds={"groups": labels}.',
    ),
    **dict.fromkeys(
        ["hc1", "hc2", "hc3"],
        'The sandwich for independent rows is "HC0", which has no correction for small samples.',
    ),
}


def choose(data: ModelData, cov_type: str, keywords: dict[str, Any]) -> tuple[ModelData, str]:
    """Give the data with any clusters, and the kind of covariance that they call for."""
    if str(cov_type).lower() in _OTHER_SANDWICHES:
        raise ValueError(
            f"cov_type={cov_type!r} is not available. {_OTHER_SANDWICHES[cov_type.lower()]}"
        )
    check_choice("cov_type", cov_type, ["nonrobust", "HC0", "cluster"])
    unknown = set(keywords) - ({"groups"} if cov_type == "cluster" else set())
    if unknown:
        raise TypeError(f'cov_type="{cov_type}" takes no {sorted(unknown)} in cov_kwds.')
    if "groups" in keywords:
        if data.tally.clustered:
            raise ValueError("The formula has a cluster() term already.")
        data = data.with_clusters(keywords["groups"])
    if data.tally.sampling_strata:
        sampling.check_sizes(data.observations)
    if data.tally.clustered:
        return data, "cluster"
    if cov_type == "cluster":
        raise ValueError('cov_type="cluster" needs cov_kwds={"groups": ...}.')
    return data, "HC0" if data.tally.sampled or data.tally.sampling_strata else cov_type
