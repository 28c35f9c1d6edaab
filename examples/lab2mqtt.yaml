# A start for your own file. `lab2mqtt check FILE` shows how it is understood, and
# docs/configuration.md has every key.
mqtt:
  host: localhost
  # username: bridge
  # password: secret

# Add devices from Home Assistant, or have `lab2mqtt init FILE` find them.
devices:
