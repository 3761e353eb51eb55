"""The instruments on the wire. `scpi` is the grammar, the `*_commands` modules are the protocols, and `server` the transport."""
