# The potential curve of hydrogen. An excited state appears as the bond breaks.
geometry: |
  H 0 0 0
  H 0 0 {r}
basis: sto-3g
scan:
  r: {start: 0.5, stop: 3.0, step: 0.25}
