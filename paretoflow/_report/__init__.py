"""Appraises a finished design, and writes its tables, sheets and pages."""
