"""What `kamtorch train` runs. It needs Lightning, which the extra `train` installs."""
