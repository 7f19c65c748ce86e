"""The law of one input, as a map from standard normal coordinates that is exact far into both tails."""
