configuration:
  id:
    name: Bridge ID
    description: Lower-case letters, digits and _. Each bridge on a broker needs its own. Under a new ID the bridge starts with no devices.
  mqtt:
    name: Broker
    description: Leave this empty to use the Mosquitto broker app.
    fields:
      host:
        name: Host
        description: The name or IP address of another broker.
      port:
        name: Port
        description: 1883 if empty, or 8883 with TLS.
      username:
        name: User name
      password:
        name: Password
      tls:
        name: TLS
        description: Naming a certificate also turns it on.
      ca_file:
        name: Certificate authority
        description: A file in /ssl. If empty, the public authorities are trusted.
      cert_file:
        name: Client certificate
        description: A file in /ssl, if the broker asks for one.
      key_file:
        name: Client key
        description: A file in /ssl, unless the certificate holds its key.
      discovery_prefix:
        name: Discovery prefix
        description: Only if you changed it in the MQTT integration.
      status_topic:
        name: Status topic
        description: Only if you changed the topic of the birth and will messages in the MQTT integration.
  ports:
    name: Gateways and ports
    description: Name each network gateway here, to add devices on it. This machine's serial ports need no entry.
    fields:
      port:
        name: Address
        description: socket://HOST:PORT, rfc2217://HOST:PORT or a device path.
      baud_rate:
        name: Baud rate
        description: If empty, it follows from the devices.
      timeout:
        name: Time-out
        description: Seconds that a device may take to answer.
      quiet_gap:
        name: Quiet gap
        description: Seconds of silence after which no more bytes are expected.
      rs485:
        name: RS-485 mode
        description: Only for a built-in port whose RTS line switches the transmitter.
  log_level:
    name: Log level
    description: At debug, every byte on the lines is logged.
