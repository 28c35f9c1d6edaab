"""What the commands see of the devices, through a running bridge or on the port."""
