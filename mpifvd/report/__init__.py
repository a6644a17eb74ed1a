"""Figures and the page. Only this imports Matplotlib."""
