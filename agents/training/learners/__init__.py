"""Each algorithm behind the training loop's `Learner` interface. All need the agents extra."""
