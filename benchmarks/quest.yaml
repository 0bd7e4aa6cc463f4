# Geometries (Å) and theoretical best estimates of vertical excitation energies (eV, aug-cc-pVTZ)
# from the QUEST database: P.-F. Loos, M. Boggio-Pasqua, A. Blondel, F. Lipparini and D. Jacquemin,
# J. Chem. Theory Comput. 21, 8010 (2025), github.com/pfloos/QUESTDB. This file is under its
# licence, CC BY-SA 4.0. Each state is QUEST's label, its energy, and V for valence, R for Rydberg
# or M for mixed. `members` gives PySCF's names where they differ.
water:
  geometry: |
    O  0.0000  0.0000 -0.0699
    H  0.0000  0.7575  0.5184
    H  0.0000 -0.7575  0.5184
  singlet: [[B1, 7.626, R], [A2, 9.497, R], [A1, 9.987, R]]
  triplet: [[B1, 7.248, R], [A2, 9.238, R], [A1, 9.538, R]]
ammonia:
  geometry: |
    N  0.067759  0.000000  0.000000
    H -0.313823  0.468745 -0.811891
    H -0.313823 -0.937491  0.000000
    H -0.313823  0.468745  0.811891
  members: {A1: ["A'"], E: ["A'", 'A"']}
  singlet: [[A1, 6.588, R], [E, 8.163, R], [A1, 9.334, R], [A1, 9.959, R]]
  triplet: [[A1, 6.309, R]]
hydrogen sulfide:
  geometry: |
    S  0.0000  0.0000 -0.2665
    H  0.0000  0.9622  0.6626
    H  0.0000 -0.9622  0.6626
  singlet: [[A2, 6.181, R], [B1, 6.240, R]]
  triplet: [[A2, 5.810, R], [B1, 5.883, R]]
hydrogen chloride:
  geometry: |
    Cl  0.0000  0.0000 -0.0132
    H   0.0000  0.0000  1.2620
  singlet: [[Pi, 7.837, V]]
  triplet: []
dinitrogen:
  geometry: |
    N  0.0000  0.0000  0.5504
    N  0.0000  0.0000 -0.5504
  singlet: [[Pi_g, 9.319, V], [Sigma_u-, 9.877, V], [Delta_u, 10.286, V], [Sigma_g+, 12.972, R],
            [Pi_u, 13.087, M], [Sigma_u+, 13.088, R], [Pi_u, 13.417, M], [Pi_u, 14.009, R]]
  triplet: [[Sigma_u+, 7.700, V], [Pi_g, 8.020, V], [Delta_u, 8.867, V], [Sigma_u-, 9.659, V],
            [Pi_u, 11.197, V], [Sigma_g+, 12.297, R]]
carbon monoxide:
  geometry: |
    C  0.0000  0.0000 -0.6612
    O  0.0000  0.0000  0.4724
  singlet: [[Pi, 8.482, V], [Sigma-, 9.931, V], [Delta, 10.065, V], [Sigma+, 10.956, R],
            [Sigma+, 11.519, R], [Pi, 11.715, R]]
  triplet: [[Pi, 6.283, V], [Sigma+, 8.441, V], [Delta, 9.262, V], [Sigma-, 9.757, V],
            [Sigma+, 10.474, R], [Sigma+, 11.297, R]]
acetylene:
  geometry: |
    C  0.0000  0.0000  0.6035
    C  0.0000  0.0000 -0.6035
    H  0.0000  0.0000  1.6617
    H  0.0000  0.0000 -1.6617
  singlet: [[Sigma_u-, 7.086, V], [Delta_u, 7.430, V]]
  triplet: [[Sigma_u+, 5.520, V], [Delta_u, 6.399, V], [Sigma_u-, 7.076, V]]
ethylene:
  geometry: |
    C  0.0000  0.6669  0.0000
    C  0.0000 -0.6669  0.0000
    H  0.0000  1.2295  0.9223
    H  0.0000 -1.2295  0.9223
    H  0.0000  1.2295 -0.9223
    H  0.0000 -1.2295 -0.9223
  singlet: [[B3u, 7.367, R], [B1u, 7.897, V], [B1g, 8.039, R], [Ag, 12.899, V]]
  triplet: [[B1u, 4.545, V], [B3u, 7.262, R], [B1g, 8.016, R]]
formaldehyde:
  geometry: |
    C  0.0000  0.0000 -0.6030
    O  0.0000  0.0000  0.6054
    H  0.0000  0.9347 -1.1822
    H  0.0000 -0.9347 -1.1822
  singlet: [[A2, 3.966, V], [B2, 7.221, R], [B2, 8.116, R], [A1, 8.222, R], [A2, 8.663, R],
            [B1, 9.187, V], [A1, 9.432, V], [A1, 10.426, V]]
  triplet: [[A2, 3.572, V], [A1, 6.062, V], [B2, 7.077, R], [B2, 7.949, R], [A1, 8.114, R],
            [B1, 8.416, V], [A2, 8.690, R]]
thioformaldehyde:
  geometry: |
    C  0.0000  0.0000 -1.1043
    S  0.0000  0.0000  0.5146
    H  0.0000  0.9190 -1.6776
    H  0.0000 -0.9190 -1.6776
  singlet: [[A2, 2.207, V], [B2, 5.917, R], [A1, 6.355, V]]
  triplet: [[A2, 1.930, V], [A1, 3.394, V], [B2, 5.727, R]]
methanimine:
  geometry: |
    C  0.0566  0.0000  0.5879
    N  0.0570  0.0000 -0.6862
    H -0.8421  0.0000  1.2028
    H  1.0080  0.0000  1.1081
    H -0.8994  0.0000 -1.0383
  singlet: [['A"', 5.193, V]]
  triplet: [['A"', 4.612, V]]
ketene:
  geometry: |
    C  0.0000  0.0000 -1.2955
    C  0.0000  0.0000  0.0185
    O  0.0000  0.0000  1.1836
    H  0.0000  0.9389 -1.8188
    H  0.0000 -0.9389 -1.8188
  singlet: [[A2, 3.860, V], [B1, 5.987, R], [A2, 7.203, R], [A1, 7.247, V]]
  triplet: [[A2, 3.765, V], [A1, 5.605, V], [B1, 5.794, R], [A2, 7.163, R]]
diazomethane:
  geometry: |
    C  0.0000  0.0000 -1.2215
    N  0.0000  0.0000  0.0765
    N  0.0000  0.0000  1.2167
    H  0.0000  0.9519 -1.7160
    H  0.0000 -0.9519 -1.7160
  singlet: [[A2, 3.047, V], [B1, 5.464, R], [A1, 5.827, V]]
  triplet: [[A2, 2.809, V], [A1, 4.022, V], [B1, 5.320, R], [A1, 6.807, V], [A1, 6.997, R]]
nitroxyl:
  geometry: |
    O  0.1117  0.0000  1.1402
    N -0.2369  0.0000 -0.0190
    H  0.6253  0.0000 -0.6212
  singlet: [['A"', 1.743, V], ["A'", 4.333, V], ["A'", 6.271, R]]
  triplet: [['A"', 0.881, V], ["A'", 5.604, V]]
silylidene:
  geometry: |
    C   0.0000  0.0000 -1.1088
    Si  0.0000  0.0000  0.6085
    H   0.0000  0.9045 -1.7087
    H   0.0000 -0.9045 -1.7087
  singlet: [[A2, 2.118, V], [B2, 3.780, V]]
  triplet: []
formamide:
  geometry: |
    C  0.0010  0.0000  0.4197
    O  1.2003  0.0000  0.2324
    N -0.9360  0.0000 -0.5621
    H -0.4452  0.0000  1.4228
    H -0.6417  0.0000 -1.5219
    H -1.9136  0.0000 -0.3441
  singlet: [['A"', 5.644, V], ["A'", 6.766, R], ['A"', 6.847, R], ["A'", 7.426, M],
            ["A'", 7.624, M], ['A"', 7.703, R]]
  triplet: [['A"', 5.368, V], ["A'", 5.806, V], ['A"', 6.647, R], ["A'", 6.731, R]]
butadiene:
  geometry: |
    C  0.6067  0.0000  0.3994
    C -0.6067  0.0000 -0.3994
    C  1.8422  0.0000 -0.1190
    C -1.8422  0.0000  0.1190
    H  0.4803  0.0000  1.4758
    H -0.4803  0.0000 -1.4758
    H  1.9978  0.0000 -1.1901
    H -1.9978  0.0000  1.1901
    H  2.7182  0.0000  0.5126
    H -2.7182  0.0000 -0.5126
  singlet: [[Bu, 6.222, V], [Bg, 6.351, R], [Ag, 6.515, V], [Au, 6.663, R], [Au, 6.820, R],
            [Bg, 7.561, R], [Bg, 7.628, R], [Bu, 7.689, R]]
  triplet: [[Bu, 3.362, V], [Ag, 5.198, V], [Bg, 6.289, R], [Au, 6.634, R], [Au, 6.740, R]]
