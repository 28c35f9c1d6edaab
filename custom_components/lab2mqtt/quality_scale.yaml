# Our own assessment against Home Assistant's integration quality scale.
rules:
  # Bronze
  action-setup: done
  appropriate-polling:
    status: exempt
    comment: The bridge pushes.
  brands:
    status: done
    comment: In the brand folder.
  common-modules: done
  config-flow: done
  config-flow-test-coverage: done
  dependency-transparency:
    status: exempt
    comment: There are no requirements.
  docs-actions: done
  docs-conditions:
    status: exempt
    comment: There are no conditions.
  docs-high-level-description: done
  docs-installation-instructions: done
  docs-removal-instructions: done
  docs-triggers:
    status: exempt
    comment: There are no triggers.
  entity-event-setup: &no_entities
    status: exempt
    comment: The devices and entities belong to the MQTT integration.
  entity-unique-id: *no_entities
  has-entity-name: *no_entities
  runtime-data: done
  test-before-configure: done
  test-before-setup:
    status: done
    comment: >-
      Set-up is retried until MQTT is there. It does not wait for the bridge, so that actions work
      the moment the bridge announces itself.
  unique-config-entry: done

  # Silver
  action-exceptions: done
  config-entry-unloading: done
  docs-configuration-parameters: done
  docs-installation-parameters: done
  entity-unavailable: *no_entities
  integration-owner:
    status: todo
    comment: The manifest's code owner is a placeholder until the repository has an address.
  log-when-unavailable: done
  parallel-updates: *no_entities
  reauthentication-flow:
    status: exempt
    comment: The MQTT integration holds the only login.
  test-coverage: done

  # Gold
  devices: *no_entities
  diagnostics: done
  discovery: done
  discovery-update-info:
    status: exempt
    comment: An entry holds no network address.
  docs-data-update: done
  docs-examples: done
  docs-known-limitations: done
  docs-supported-devices: done
  docs-supported-functions: done
  docs-troubleshooting: done
  docs-use-cases: done
  dynamic-devices: *no_entities
  entity-category: *no_entities
  entity-device-class: *no_entities
  entity-disabled-by-default: *no_entities
  entity-translations: *no_entities
  exception-translations: done
  icon-translations: done
  reconfiguration-flow:
    status: exempt
    comment: An entry holds only the bridge's id, which is its identity.
  repair-issues: done
  stale-devices: *no_entities

  # Platinum
  async-dependency:
    status: exempt
    comment: There are no requirements.
  inject-websession:
    status: exempt
    comment: There is no HTTP.
  strict-typing: done
