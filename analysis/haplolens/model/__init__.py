"""Plain data that every other layer shares. Nothing here computes statistics or touches files."""
