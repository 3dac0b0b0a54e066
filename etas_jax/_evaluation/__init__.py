"""Judging forecasts and fits against what happened."""
