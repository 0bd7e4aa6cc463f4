"""The driver loop that runs a job, and the executors that it spreads over."""
