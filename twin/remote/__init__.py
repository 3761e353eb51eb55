"""The lab on the wire: serving the twin, controlling a served one, and putting outside instruments on a bench."""
