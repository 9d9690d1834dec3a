"""What estimators store, and all that exists only for an earlier release. Internal.

It imports no array library, as the package imports it before the command line's help answers.
"""

from . import _estimators as schemas
from ._checkpoints import (
    CHECKPOINT_VERSION,
    as_begun,
    rows_as_begun,
    stored_settings,
    upgrade_manifest,
)
from ._schema import Schema
from ._versions import (
    FORMAT_VERSION,
    blank_estimator,
    check_version,
    matching_names,
    publish,
    read_raw_values,
    register_aliases,
    upgrade,
    upgrade_parameters,
)
