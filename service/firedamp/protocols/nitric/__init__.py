"""The Climate Action Reserve's Nitric Acid Production Project Protocol, version 2.1."""
