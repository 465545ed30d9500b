"""From a matrix as numbers, lists or text to a checked array. Start reading at ``forms``."""
