"""The rules that protocols share. What differs between registries is data, which each protocol supplies."""
