"""The scenario: its tables of keys, its loader and its JSON Schema."""
