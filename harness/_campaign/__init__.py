"""Many runs as one piece of evidence: the plan, what became of each job, and the total risk."""
