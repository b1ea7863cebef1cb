"""Figures, text and plots for people."""
