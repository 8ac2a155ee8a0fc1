"""From an array and settings to a result: axes, checks, automatic choices, tiles, recipes."""
