"""Variational restoration of microscopy images."""
