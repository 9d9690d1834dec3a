"""Describing, checking and upgrading what estimators store. Internal."""

from ._fields import Instance, Labels, ListOf, Maybe, Numbers, Record, Size
from ._schema import Schema
from ._versions import FORMAT_VERSION, check_version, upgrade

__all__ = [
    "FORMAT_VERSION",
    "Instance",
    "Labels",
    "ListOf",
    "Maybe",
    "Numbers",
    "Record",
    "Schema",
    "Size",
    "check_version",
    "upgrade",
]
