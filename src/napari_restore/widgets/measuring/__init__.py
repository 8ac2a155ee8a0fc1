"""The Measure widget, and the checks that it shares with the report."""
