configuration:
  id:
    name: ID del bridge
    description: Lettere minuscole, cifre e _. Ogni bridge sullo stesso broker deve avere il proprio. Con un nuovo ID il bridge parte senza dispositivi.
  mqtt:
    name: Broker
    description: Lascia vuoto per usare l'app Mosquitto broker.
    fields:
      host:
        name: Host
        description: Il nome o l'indirizzo IP di un altro broker.
      port:
        name: Porta
        description: Se vuota, 1883, oppure 8883 con TLS.
      username:
        name: Nome utente
      password:
        name: Password
      tls:
        name: TLS
        description: Si attiva anche indicando un certificato.
      ca_file:
        name: Autorità di certificazione
        description: Un file in /ssl. Se vuoto, valgono le autorità pubbliche.
      cert_file:
        name: Certificato del client
        description: Un file in /ssl, se il broker lo richiede.
      key_file:
        name: Chiave del client
        description: Un file in /ssl, se la chiave non è già nel certificato.
      discovery_prefix:
        name: Prefisso di rilevamento
        description: Solo se lo hai cambiato nell'integrazione MQTT.
      status_topic:
        name: Topic di stato
        description: Solo se nell'integrazione MQTT hai cambiato il topic dei messaggi di nascita e di ultima volontà.
  ports:
    name: Gateway e porte
    description: Indica qui ogni gateway di rete, per potervi aggiungere dispositivi. Le porte seriali di questa macchina non vanno indicate.
    fields:
      port:
        name: Indirizzo
        description: socket://HOST:PORTA, rfc2217://HOST:PORTA o il percorso di un dispositivo.
      baud_rate:
        name: Velocità in baud
        description: Se vuota, dipende dai dispositivi.
      timeout:
        name: Attesa massima
        description: I secondi entro cui un dispositivo deve rispondere.
      quiet_gap:
        name: Pausa di fine messaggio
        description: I secondi di silenzio dopo i quali non si attendono altri byte.
      rs485:
        name: Modalità RS-485
        description: Solo per una porta integrata la cui linea RTS attiva il trasmettitore.
  log_level:
    name: Livello di log
    description: Con debug viene registrato ogni byte sulle linee.
