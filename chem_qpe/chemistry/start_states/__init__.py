"""References, and the selected CI that proposes them. Its energies enter no estimate."""
