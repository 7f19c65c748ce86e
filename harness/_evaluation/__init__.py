"""Between an estimator and a simulator: the evaluator, batches, faults and the journal."""
