"""Oscillator strengths from the counts of start states that hold μ|0⟩. See docs/spectra.md."""
