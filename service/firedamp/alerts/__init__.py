"""Telling operators what is wrong now: alerts, their webhook, and the live state of a site."""
