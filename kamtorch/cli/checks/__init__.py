"""What `kamtorch check` runs on a device, and how it compares the results with the CPU's."""
