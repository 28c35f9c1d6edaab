# One image for the Home Assistant app and for plain Docker. The build sees only this folder.
FROM python:3.14-slim

# The bridge keeps its data in $XDG_STATE_HOME/lab2mqtt.
ENV PYTHONPATH=/opt/lab2mqtt \
    XDG_STATE_HOME=/data \
    MPLCONFIGDIR=/tmp/matplotlib \
    LAB2MQTT_CONFIG=/data/lab2mqtt.yaml \
    LAB2MQTT_HEALTH_SOCKET=/tmp/lab2mqtt.socket

WORKDIR /opt/lab2mqtt
COPY requirements.txt requirements-remote.txt ./
RUN python3 -m pip install --no-cache-dir --only-binary=:all: \
    --requirement requirements.txt --requirement requirements-remote.txt

COPY lab2mqtt lab2mqtt
RUN python3 -m compileall -q lab2mqtt \
    && printf '#!/bin/sh\nexec python3 -P -m lab2mqtt "$@"\n' > /usr/local/bin/lab2mqtt \
    && chmod 755 /usr/local/bin/lab2mqtt

WORKDIR /data
HEALTHCHECK --interval=30s --timeout=20s --start-period=60s CMD ["lab2mqtt", "health"]
ENTRYPOINT ["lab2mqtt"]
CMD ["app", "/data/options.json"]
