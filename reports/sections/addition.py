"""What a further subject, such as the day-ahead market, adds to a report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from reports.page.blocks import Figure, Paragraph, Section
from reports.scoring.tally import Record


@dataclass(frozen=True)
class Addition:
    sections: Sequence[Section] = ()
    metrics: Record = field(default_factory=dict)  # further keys of metrics.json
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each becomes metrics/<name>.csv
    sentences: Sequence[str] = ()  # at the end of the verdict
    figures: Sequence[Figure] = ()
    caveats: Sequence[Paragraph] = ()
