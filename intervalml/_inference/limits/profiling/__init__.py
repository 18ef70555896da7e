"""The parts of the profiler. `limits.profiler` defines their symbols and says when each is used."""
