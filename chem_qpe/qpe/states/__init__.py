"""From the spectra of several references to a list of states."""
