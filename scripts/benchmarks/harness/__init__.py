"""What the benchmarks share: the stopwatch, and the peers."""
