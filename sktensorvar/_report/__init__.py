"""Forecast reports, written as an HTML page or an Excel workbook."""
