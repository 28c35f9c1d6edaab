"""The broker's side: client, topics, discovery and requests. Knows no device type."""
