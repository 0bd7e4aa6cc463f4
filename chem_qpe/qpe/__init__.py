"""Phase estimation of one molecule. No files, no processes."""
