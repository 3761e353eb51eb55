"""The lab on sockets: serving the twin, controlling a served twin, and using external instruments."""
