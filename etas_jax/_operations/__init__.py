"""Work that runs the library many times over, and can stop and resume."""
