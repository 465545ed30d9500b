"""From a plant as it is stated to one in discrete time. Start reading at ``discrete``."""
