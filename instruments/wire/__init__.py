"""The simulated instruments as a remote client sees them.

`scpi` is the grammar, each `*_commands` module is an instrument's command set, and `server` is the TCP transport.
`dispatch` runs a line of commands against the clock for any transport, and for the replay of a transcript.
"""
