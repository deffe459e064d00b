"""Forecasts what each lifetime would cause, and picks one for each route."""
