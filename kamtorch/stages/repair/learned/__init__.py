"""The two trained steps of the learned repair, and their inputs."""
