"""Claims of the paper and of this project, each with a check that runs."""

import pandas as pd

from aqi.claims import _cases, _paper, _project
from aqi.claims._verdict import Claim, Finding

__all__ = ["CLAIMS", "Claim", "Finding", "verdicts"]

CLAIMS = (*_paper.CLAIMS, *_project.CLAIMS, *_cases.CLAIMS)


def verdicts(origin: str) -> pd.DataFrame:
    """Run the check of each claim of the "paper", or of the "project"."""
    rows = []
    for claim in CLAIMS:
        if claim.origin == origin:
            holds, evidence = claim.check()
            verdict = f"{'holds' if holds else 'fails'} ({claim.basis})"
            rows.append({"claim": claim.statement, "verdict": verdict, "evidence": evidence, "chapter": claim.chapter})
    return pd.DataFrame(rows)
