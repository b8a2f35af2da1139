"""Logistic regression with group effects from a mixture of normals (Fritsch's thesis, 3.2)."""
