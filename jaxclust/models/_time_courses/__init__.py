"""Cluster time courses as conjugate regressions on a basis (Smith, Anderson and Liverani)."""
