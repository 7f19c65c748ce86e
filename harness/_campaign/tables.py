"""`summary.csv`, with a row for each job, and `totals.csv`."""

from typing import Any

from .._results.findings import Findings
from .._storage.folder import Folder
from .jobs import Campaign, Job
from .risk import Total

SUMMARY = "summary.csv"
TOTALS = "totals.csv"

FIGURES = (
    *("estimate", "std_error", "interval_low", "interval_high"),
    *("lower", "lower_grade", "lower_assumes", "upper", "upper_grade", "upper_assumes"),
)
BEFORE_FIGURES = ("job", "scenario", "estimator", "seed", "status", "verdict", "require", "evidence")
AFTER_FIGURES = ("confidence", "calls", "faults", "exposure", "warnings", "error", "folder", "fit_low", "fit_high")


def write_tables(campaign: Campaign, totals: list[Total]) -> None:
    folder, fixed = Folder(campaign.folder), [*BEFORE_FIGURES, *FIGURES, *AFTER_FIGURES]
    swept = [name for name in campaign.swept if name not in fixed]
    columns = [*fixed[:2], *swept, *fixed[2:]]
    folder.write_table(SUMMARY, columns, ([row.get(name) for name in columns] for row in map(_row, campaign.jobs)))
    if totals:
        rows = [_total_row(total) for total in totals]
        columns = list(
            dict.fromkeys([*totals[0].options, "verdict", "require_total", *FIGURES, "confidence", "warnings"])
        )
        folder.write_table(TOTALS, columns, ([row.get(name) for name in columns] for row in rows))
    else:
        folder.remove(TOTALS)


def _row(job: Job) -> dict[str, Any]:
    row = _typed(job.options) | {"job": job.number, "scenario": job.scenario, "status": job.status}
    row |= {"error": job.error, "folder": job.folder, "exposure": job.risk.exposure if job.risk else None}
    if result := job.result:
        row |= {name: getattr(result, name) for name in ("estimator", "seed", "verdict", "confidence", "calls")}
        row |= {name: result.options[name] for name in ("require", "evidence")} | _figures(result)
        row["faults"] = result.faults
        row |= {"fit_low": result.fit_error.low, "fit_high": result.fit_error.high} if result.fit_error else {}
    return row


def _total_row(total: Total) -> dict[str, Any]:
    limit = total.decision.limit if total.decision else None
    own = {"verdict": total.verdict, "require_total": limit, "confidence": total.confidence}
    return _typed(total.options) | own | _figures(total.findings)


def _figures(findings: Findings) -> dict[str, Any]:
    row: dict[str, Any] = {"warnings": " ".join(findings.warnings)}
    if estimate := findings.estimate:
        row |= dict(zip(FIGURES, (estimate.value, estimate.std_error, *estimate.interval), strict=False))
    for side, bound in (("lower", findings.lower), ("upper", findings.upper)):
        if bound:
            row |= {side: bound.value, f"{side}_grade": bound.grade, f"{side}_assumes": " ".join(bound.assumes)}
    return row


def _typed(options: dict[str, str]) -> dict[str, Any]:
    """A negative number must reach the table as a number, or it would be escaped as a formula."""

    def cell(text: str) -> str | float:
        try:
            return float(text) if text.startswith("-") else text
        except ValueError:
            return text

    return {name: cell(value) for name, value in options.items()}
