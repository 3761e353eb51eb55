"""The files that users save and type. docs/files.md describes each format."""
