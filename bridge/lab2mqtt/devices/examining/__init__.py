"""What `lab2mqtt doctor` needs of every device type. The bridge loads none of it."""
