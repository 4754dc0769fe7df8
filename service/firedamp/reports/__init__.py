"""Closing a period, and what a verifier is handed: the audit bundle, the workbook and the report."""
