"""The training loop and its run folder, which know an algorithm only as a `Learner`."""
