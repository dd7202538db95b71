"""Plots for notebooks, and the colours and shading that they share with the dashboard."""
