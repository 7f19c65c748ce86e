"""Confidence bounds for a probability, from a count of failures in independent runs."""

from scipy.special import betainccinv, betaincinv


def exact_upper(failures: int, runs: int, alpha: float) -> float:
    """The Clopper-Pearson upper bound, wrong with probability at most `alpha`."""
    return 1.0 if failures == runs else float(betainccinv(failures + 1, runs - failures, alpha))


def exact_lower(failures: int, runs: int, alpha: float) -> float:
    """The Clopper-Pearson lower bound, wrong with probability at most `alpha`."""
    return 0.0 if failures == 0 else float(betaincinv(failures, runs - failures + 1, alpha))


def exact_interval(failures: int, runs: int, alpha: float) -> tuple[float, float]:
    """The two-sided Clopper-Pearson interval."""
    return exact_lower(failures, runs, alpha / 2), exact_upper(failures, runs, alpha / 2)
