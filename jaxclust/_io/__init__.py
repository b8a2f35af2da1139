"""Files in, files out. Each format loads its library only when a file needs it."""
