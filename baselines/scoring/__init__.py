"""The benchmark suite: its tasks, their stored reference results, and scores against those."""
