"""Self-contained HTML reports on a run or a campaign, drawn from stored files alone."""
