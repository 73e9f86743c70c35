"""Captures that have the shape of a survey but no content, from which data are simulated."""

from numbers import Number
from typing import Any

import numpy as np

from mmjax.data.cells.codes import MOST_OCCASIONS
from mmjax.data.cells.table import MOST_ROWS
from mmjax.data.covariates import occasion_frame, to_frame
from mmjax.data.sites.sites import SiteData, check_survey
from mmjax.data.sites.table import find_varying, read_site_table
from mmjax.errors import whole_number


def site_template(
    occasions: Any = None,
    sites: Any = 100,
    primaries: Any = 1,
    protocol: str = "capture",
    occasion_covariates: Any = None,
) -> SiteData:
    """`sites` is their number, or their table. There is one animal, so that a model can be bound."""
    occasions = whole_number("occasions", occasions, 1 if protocol == "custom" else 2, MOST_OCCASIONS)
    periods = {str(at + 1): at for at in range(whole_number("primaries", primaries, 1, MOST_OCCASIONS))}
    labels, covariates = None, dict[str, np.ndarray]()
    if isinstance(sites, Number):
        count = whole_number("sites", sites, 1, MOST_ROWS)
    else:
        labels, covariates, table = read_site_table(sites, "", None)
        count = len(table)
    check_survey(protocol, count, len(periods), occasions)
    return SiteData(
        site=np.zeros(1, int),
        primary=np.zeros(1, int),
        codes=np.eye(1, occasions, dtype=np.int8),
        freq=np.ones(1, np.int64),
        sites=tuple(labels or (str(at + 1) for at in range(count))),
        primaries=tuple(periods),
        protocol=protocol,
        surveyed=np.ones((count, len(periods), occasions), bool),
        covariates=to_frame(covariates, count),
        occasion_covariates=occasion_frame(
            {} if occasion_covariates is None else occasion_covariates, occasions
        ),
        _varying=find_varying(list(covariates), periods if len(periods) > 1 else None, occasions, ()),
    )
