"""What happens beneath the evaluator: batches, workers, faults and the journal."""
