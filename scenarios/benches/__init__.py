"""The built-in bench files. Each TOML file here is a preset, which a scenario names by the stem of the file."""
