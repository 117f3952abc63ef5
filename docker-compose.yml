# These containers have never been built or run. The tests have Compose read this file, and try its commands without Docker.
#
# docker compose up            a replay, the service and a listener
# docker compose up live       the service on a real amplifier; see docs/rigs.md
# docker compose up start      the page of `rtbci start speller` at http://127.0.0.1:8052, which keeps its files in ./data
# docker compose run batch     the study in ./study/plan.csv; see docs/batch.md
#
# Make ./data and ./study first, so that the container's user (number 1000) can write there.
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

  # The page answers only on 127.0.0.1, so it needs the host's network too.
  start:
    <<: *rtbci
    profiles: [page]
    command: [start, speller, --folder, /data, --no-browser]
    network_mode: host
    volumes: ["./data:/data"]

  batch:
    <<: *rtbci
    profiles: [study]
    command: [batch, p300, /study/plan.csv, -o, /study/results.csv]
    network_mode: none
    volumes: ["./study:/study"]

networks:
  private:
    internal: true
