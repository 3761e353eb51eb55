"""The audit: judge a measurement by the standard, from the instruments' trace and the lab's documents alone."""
