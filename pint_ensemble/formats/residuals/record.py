"""One pulsar's residuals as a file or an object gave them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...values.remark import Remark


@dataclass(frozen=True, eq=False)
class Record:
    """The arguments of `Pulsar.from_residuals`, and what came with them.

    Attributes
    ----------
    origin
        The file, or the kind of object, for messages.
    columns
        The arguments that have one row a TOA, in MJDs, seconds and MHz.
    noise
        An enterprise-style noise dictionary.
    """

    name: str
    origin: str
    columns: Mapping[str, np.ndarray]
    position: Any = None
    clock: str | None = None
    noise: Mapping[str, Any] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()
