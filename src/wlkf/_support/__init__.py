"""What all layers use: checking arguments, files, memory and threads."""
