"""Judge a measurement by what the instruments saw and by the lab's papers. It never sees the truth."""
