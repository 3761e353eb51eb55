"""Rule sets: the limits of a standard or a regulator, each kept in one commented TOML file in this folder.

`rule_sets.resolve_rules` works out a file's limits for one frequency and phantom. The result is a `Rules`, whose tables
are defined in `tables`. The scan, its checks, the auditor, the campaign and the report all read that one object.
"""
