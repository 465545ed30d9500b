"""From the files and text that users bring to plain numbers: matrices, links and traces."""
