"""Opens ports and gateways, and keeps them open. It passes bytes on without reading them."""
