# The controller and its broker. docs/operations.md shows how to make the two files in secrets/.
name: wr3

services:
  mosquitto:
    image: eclipse-mosquitto:2
    command: [mosquitto, -c, /etc/mosquitto/wr3.conf]
    restart: unless-stopped
    ports:
      - "1883:1883"
    volumes:
      - ./mosquitto.conf:/etc/mosquitto/wr3.conf:ro
      - ./mosquitto.acl:/etc/mosquitto/wr3.acl:ro
      - ./secrets/passwords:/etc/mosquitto/wr3.passwords:ro

  wr3:
    build: ..
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      WR3_BROKER: mqtt://mosquitto:1883
      WR3_USERNAME: wr3
      WR3_PASSWORD_FILE: /run/secrets/password
      WR3_HTTP: 0.0.0.0:8080
      WR3_CONFIG: /etc/wr3/wr3.toml
    secrets: [password]
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      - ../config:/etc/wr3:ro
      - state:/var/lib/wr3
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

secrets:
  password:
    file: ./secrets/password

volumes:
  state:
