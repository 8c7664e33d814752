"""The check of honesty and cost, which takes minutes. ``docs/contributing.md`` says how to read it."""
