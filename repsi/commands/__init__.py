"""Commands that belong to neither side, or span both."""
