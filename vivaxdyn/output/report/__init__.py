"""`report`: one HTML file with all that the package can say about a model."""

from vivaxdyn.output.report.page import report

__all__ = ["report"]
