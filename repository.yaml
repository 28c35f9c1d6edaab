name: lab2mqtt
url: https://github.com/OWNER/lab2mqtt
