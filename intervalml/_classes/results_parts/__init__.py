"""The parts that the results class is made of, each with the methods for one job."""
