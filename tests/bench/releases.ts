// Real releases from conda-forge, on the three kinds of base. The comments name the public reports that the
// breakages follow.
import { rcdUnit } from "../support/lab.ts";
import { service, usual } from "./edits.ts";

const launcher = (script) => ({
  "root/app/run": `#!/bin/sh\nexport PATH=/opt/app/bin:$PATH HOME=/config\n${script}\n`,
});
const UNDER_S6 = service("app", "exec s6-setuidgid bsd /app/run");

const traefik = (flags = "") =>
  launcher(
    "exec traefik --global.checknewversion=false --api.insecure --api.disabledashboardad --ping " +
      `--entrypoints.web.address=:8000 --providers.file.filename=/app/routes.yaml ${flags}`,
  );
const minio = ({ data = "/config/data", console = ":9001" } = {}) =>
  launcher(
    `MINIO_UPDATE=off MINIO_ROOT_USER=admin MINIO_ROOT_PASSWORD=a-long-password exec minio server ${data} --console-address ${console}`,
  );
const postgres = (
  { data = "/config/data", first = `[ -s ${data}/PG_VERSION ] || initdb -N ${data}`, listen = "*" } = {},
) => launcher(`set -e\n${first}\nexec postgres -D ${data} -k /tmp -h '${listen}'`);

const redis = (tag) =>
  usual({
    image: "usermod",
    release: "redis-server-8.6.2",
    tag,
    steps: "EXPOSE 6379",
    cit: { port: 6379 },
    files: { ...launcher("exec redis-server --dir /config --protected-mode no --save 60 1"), ...UNDER_S6 },
  });

export const APPS = {
  traefik: usual({
    image: "exec",
    release: "traefik-3.6.12",
    steps: 'EXPOSE 8000 8080\nCMD ["/app/run"]',
    cit: { port: 8080, health: "/ping", mode: "screenshot", screenshot: "/dashboard/" },
    files: {
      ...traefik(),
      "root/app/routes.yaml": "http: { routers: { ping: { rule: Path(`/up`), service: ping@internal } } }",
    },
  }),
  minio: usual({
    image: "rcd",
    release: "minio-server-2024.12.18.13.15.44",
    steps: "EXPOSE 9000 9001",
    cit: { port: 9000, health: "/minio/health/live" },
    files: { ...minio(), ...rcdUnit("app", "exec dsu bsd /app/run") },
  }),
  postgres: usual({
    image: "usermod",
    release: "postgresql-16",
    steps: "EXPOSE 5432",
    cit: { port: 5432 },
    files: { ...postgres(), ...UNDER_S6 },
  }),
  "redis 8": redis("latest"),
  "redis 8.6": redis("8.6"),
};

export const BREAKAGES = [
  // traefik/traefik#10671
  ["the static config has a removed option", "traefik", traefik("--providers.docker.swarmmoderefreshseconds=15")],
  // traefik/traefik#7343
  ["the routes no longer parse", "traefik", { "root/app/routes.yaml": "http: { routers: { ping: { domains: a } } }" }],
  ["the public entry point listens on loopback", "traefik", traefik("--entrypoints.web.address=127.0.0.1:8000")],
  ["the dashboard is switched off", "traefik", traefik("--api.dashboard=false")],
  // minio/minio#9537
  ["the data folder cannot be written", "minio", minio({ data: "/srv" })],
  // minio/minio#15566
  ["the console takes a random port", "minio", minio({ console: ":0" })],
  ["the data moves to another folder", "minio", minio({ data: "/config/buckets" })],
  // kartoza/docker-postgis#215
  [
    "version 17 starts empty beside the data of 16",
    "postgres",
    { release: "postgresql-17", ...postgres({ data: "/config/data17" }) },
  ],
  ["version 17 meets the data of 16", "postgres", { release: "postgresql-17" }],
  // docker-library/postgres#867
  ["initdb runs at every start", "postgres", postgres({ first: "initdb -N /config/data" })],
  // Wei-Shaw/sub2api#583
  ["the data is written outside the volume", "postgres", postgres({ data: "/tmp/data" })],
  ["the server listens only on loopback", "postgres", postgres({ listen: "127.0.0.1" })],
  ["a library is missing", "postgres", "rm /opt/app/lib/libxml2*"],
];

const MIGRATION = `if [ ! -s /config/data17/PG_VERSION ]; then
  initdb -N /config/data17
  cd /tmp
  [ ! -d /config/data ] || pg_upgrade -N -b /opt/old/bin -B /opt/app/bin -d /config/data -D /config/data17
fi`;

const from = (release) => ({ before: { release } });

export const UPDATES = [
  ["3.6.9 to 3.6.12", "traefik", from("traefik-3.6.9")],
  ["3.6.12 to 3.7.1", "traefik", { release: "traefik-3.7.1" }],
  ["February to December 2024", "minio", from("minio-server-2024.02.06.21.36.22")],
  ["December 2024 to January 2025", "minio", { release: "minio-server-2025.01.20.14.49.07" }],
  ["16.10 to the newest 16", "postgres", from("postgresql-16.10")],
  ["16 to 17, which migrates the data", "postgres", {
    release: "postgresql-17",
    ...postgres({ data: "/config/data17", first: MIGRATION }),
    // PostgreSQL knows the folder into which it was installed.
    steps: "COPY --from=localhost/lab-postgresql-16 /opt/app /opt/old\n" +
      "RUN ln -s /opt/old $(dirname $(find / -xdev -type l -name postgresql-17))/postgresql-16",
  }],
  ["7.4.7 to 8.6.2", "redis 8", from("redis-server-7.4.7")],
  ["8.6.2 to 8.8.0", "redis 8", { release: "redis-server-8.8.0" }],
  ["8.6.1 to 8.6.2", "redis 8.6", from("redis-server-8.6.1")],
];
