"""Any interval and node, chosen by the reader."""

from reports.explore import explore
from reports.findings import Findings
from reports.page.blocks import Explorer, Section


def explorer(findings: Findings) -> Section:
    if not (findings.prices.charted and (findings.prices.scored or findings.system["intervals"])):
        return Section("Explore", [])
    return Section("Explore", [Explorer(*explore(findings))])
