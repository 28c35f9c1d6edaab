"""What `status` and `set` see of the devices, through a running bridge or on the port."""
