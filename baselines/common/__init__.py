"""What the evaluator shares with the other commands and with training."""
