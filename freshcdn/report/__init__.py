"""Results as one self-contained HTML page."""

from freshcdn.report.page import render_report

__all__ = ["render_report"]
