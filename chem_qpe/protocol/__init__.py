"""One molecule: its references, steps, counts and error budget. No files, no processes."""
