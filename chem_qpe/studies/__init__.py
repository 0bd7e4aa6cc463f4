"""The public functions, and the spreading of their work over executors."""
