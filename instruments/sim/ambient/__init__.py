"""The lab's surroundings: RF noise and reflections in the room, and the drift of the liquid."""
