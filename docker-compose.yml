# After `docker compose up`, the page is at http://localhost:8080/.
#
# This set-up uses no keys (--insecure). Its ports are published on the host's loopback only, so
# it is open to this host and to these containers. docs/security.md shows a keyed set-up.
services:
  center:
    build: .
    command:
      - center
      - --listen=tcp://0.0.0.0:5555
      - --http=0.0.0.0:8080
      - --http-names=center
      - --state=/state
      - --forgetting=auto
      - --insecure
    ports:
      - 127.0.0.1:5555:5555
      - 127.0.0.1:5556:5556
      - 127.0.0.1:8080:8080
    healthcheck:
      test: [CMD, sparse-fusion, status]
      interval: 15s
      timeout: 10s
      start_period: 60s
    volumes:
      - state:/state
    restart: unless-stopped

  # More of them: docker compose up --scale sensor=10
  sensor:
    build: .
    command: [agent, --simulate, --rate=20, "--center=tcp://center:5555"]
    deploy:
      replicas: 3
    depends_on: [center]
    restart: unless-stopped

  watch:
    build: .
    command: [watch, "--center=tcp://center:5555"]
    depends_on: [center]
    restart: unless-stopped

volumes:
  state:
