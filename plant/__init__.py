"""The plant: the true state, its noise, sensors and actuators, the faults and the clock.

Nothing here is public; ``hoplqg.coordinator.run`` drives it.
"""
