"""The instruments on the wire: `scpi` is the grammar, `*_commands` are the protocols, and `server` the transport."""
