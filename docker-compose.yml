# docker compose up                              a replay, the service and a listener
# docker compose --profile amplifier up live     the service on a real amplifier; see docs/rigs.md
x-rtbci: &rtbci
  build: .
  init: true

services:
  service:
    <<: *rtbci
    command: [run, p300, --model, simulated.model]
    networks: [private]

  # These two share the service's network, so ZeroMQ stays on loopback and LSL needs no multicast.
  replay:
    <<: *rtbci
    command: [replay, session.xdf, --loop]
    network_mode: service:service

  listener:
    <<: *rtbci
    command: [listen, --topic, p300, --topic, selection]
    network_mode: service:service

  # LSL's discovery does not cross a bridge, so a real amplifier needs the host's network.
  live:
    <<: *rtbci
    profiles: [amplifier]
    command: [run, /rig/rig.toml, --model, /rig/rig.model]
    network_mode: host
    volumes: ["./rig:/rig:ro"]
    restart: unless-stopped

networks:
  private:
    internal: true
