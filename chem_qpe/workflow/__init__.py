"""Jobs, error budgets, results, records and scans: where the other packages meet."""
