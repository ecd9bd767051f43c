# Two centers on one PostgreSQL: one is active, and the other takes over when it is gone.
#
#   PGPASSWORD=choose-one docker compose -f docker-compose.standby.yml up
#
# Their pages are at http://localhost:8080/ and http://localhost:8081/. Like docker-compose.yml,
# this uses no keys, and publishes its ports on the host's loopback only. See docs/standby.md.
x-build: &build
  context: .
  args:
    EXTRAS: sources,postgres

x-center: &center
  build: *build
  command:
    - center
    - --listen=tcp://0.0.0.0:5555
    - --http=0.0.0.0:8080
    - --http-names=center-a,center-b
    - --state=postgresql://fusion@database/fusion
    - --forgetting=auto
    - --insecure
  environment:
    PGPASSWORD: ${PGPASSWORD:?choose a password for the database}
  healthcheck:
    test: [CMD, sparse-fusion, status]
    interval: 15s
    timeout: 10s
    start_period: 60s
  depends_on: [database]
  restart: unless-stopped

services:
  database:
    image: postgres:17
    environment:
      POSTGRES_USER: fusion
      POSTGRES_PASSWORD: ${PGPASSWORD:?choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    restart: unless-stopped

  center-a:
    <<: *center
    ports:
      - 127.0.0.1:5555:5555
      - 127.0.0.1:5556:5556
      - 127.0.0.1:8080:8080

  center-b:
    <<: *center
    ports:
      - 127.0.0.1:5565:5555
      - 127.0.0.1:5566:5556
      - 127.0.0.1:8081:8080

  sensor:
    build: *build
    command: [agent, --simulate, --rate=20, "--center=tcp://center-a:5555,tcp://center-b:5555"]
    deploy:
      replicas: 3
    depends_on: [center-a, center-b]
    restart: unless-stopped

  watch:
    build: *build
    command: [watch, "--center=tcp://center-a:5555,tcp://center-b:5555"]
    depends_on: [center-a, center-b]
    restart: unless-stopped

volumes:
  database:
