"""The simulated plant: motion, sensors, actuators and the verdict."""
