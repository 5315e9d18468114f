"""Figures, one module for each subject, all in the look of `aqi.plots.style`."""
