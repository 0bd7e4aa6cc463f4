"""What is decided before any shot. Only here does classical knowledge of the states enter a run."""
