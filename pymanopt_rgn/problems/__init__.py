"""The problem classes, with their input checks and starts."""
