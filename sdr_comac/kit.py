"""What it takes to write a scheme or an impairment of your own. This module is public."""

from sdr_comac.channel.impairments.base import Impairment, Site
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import Query
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Medium, Scheme
from sdr_comac.scheme.signals import (
    Contribution,
    Emission,
    LinkBudget,
    Observation,
    Received,
    Statistic,
)
from sdr_comac.scheme.vectors.subcarriers import SubcarrierScheme

__all__ = [
    "Aggregate",
    "Budget",
    "Contribution",
    "Emission",
    "Estimate",
    "Fault",
    "Impairment",
    "LinkBudget",
    "Medium",
    "Observation",
    "Query",
    "Received",
    "Scheme",
    "Site",
    "Statistic",
    "SubcarrierScheme",
]
