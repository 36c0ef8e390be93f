// Real releases from conda-forge, each on the three kinds of base. The comments name the public reports that the
// breakages follow.
import { rcdUnit } from "../support/lab.ts";

const BASES = ["s6", "exec", "rcd"];
const launcher = (script) => ({
  "root/app/run": `#!/bin/sh\nexport PATH=/opt/app/bin:$PATH HOME=/config\n${script}\n`,
});
const STARTS = {
  s6: { files: { "root/etc/services.d/app/run": "#!/bin/sh\nexec 2>&1\nexec s6-setuidgid bsd /app/run\n" } },
  exec: { steps: 'CMD ["/app/run"]' },
  rcd: { files: rcdUnit("app", "exec dsu bsd /app/run") },
};

const traefik = (flags = "") =>
  launcher(
    "exec traefik --global.checknewversion=false --api.insecure --api.disabledashboardad --ping " +
      `--entrypoints.web.address=:8000 --providers.file.filename=/app/routes.yaml ${flags}`,
  );
const minio = ({ data = "/config/data", console = ":9001", password = "a-long-password" } = {}) =>
  launcher(
    `MINIO_UPDATE=off MINIO_ROOT_USER=admin MINIO_ROOT_PASSWORD=${password} exec minio server ${data} --console-address ${console}`,
  );
const postgres = (
  { data = "/config/data", first = `[ -s ${data}/PG_VERSION ] || initdb -N ${data}`, listen = "*" } = {},
) => launcher(`set -e\n${first}\nexec postgres -D ${data} -k /tmp -h '${listen}'`);

const RELEASES = {
  traefik: {
    old: "traefik-3.6.12",
    next: "traefik-3.7.1",
    steps: "EXPOSE 8000 8080",
    cit: { port: 8080, health: "/ping", mode: "screenshot", screenshot: "/dashboard/" },
    files: {
      ...traefik(),
      "root/app/routes.yaml": "http: { routers: { ping: { rule: Path(`/up`), service: ping@internal } } }",
    },
  },
  minio: {
    old: "minio-server-2024.12.18.13.15.44",
    next: "minio-server-2025.01.20.14.49.07",
    steps: "EXPOSE 9000 9001\nVOLUME /config",
    cit: { port: 9000, health: "/minio/health/live" },
    files: minio(),
  },
  postgres: {
    old: "postgresql-16",
    next: "postgresql-17",
    steps: "EXPOSE 5432\nVOLUME /config",
    cit: { port: 5432 },
    files: postgres(),
  },
};

/** The steps that put a release into an image. */
const install = (release) =>
  `COPY --from=localhost/lab-${release} / /\nRUN echo ${release.replace(/.*-/, "")} >/app/version`;

/** The good images, in the form of `APPS`. Each is published, and tested with `--thorough`. */
export const RELEASE_APPS = Object.fromEntries(
  BASES.flatMap((base) =>
    Object.entries(RELEASES).map(([name, { old, next, steps, cit, files }]) => [`${name} on ${base}`, {
      image: base,
      needs: [old, next],
      steps: [install(old), steps, STARTS[base].steps].join("\n"),
      cit,
      files: { ...files, ...STARTS[base].files },
      published: {},
      flags: "--thorough",
    }])
  ),
);

/** Gives each change of an app another base in turn. */
function onBases(changes) {
  return changes.map(([name, app, change], index) => [name, `${app} on ${BASES[index % BASES.length]}`, change]);
}

const upgraded = (app, files, more = "") => ({
  ...files,
  steps: `RUN rm -r /opt/app\n${install(RELEASES[app].next)}\n${more}`,
});

export const RELEASE_BREAKAGES = onBases([
  // traefik/traefik#10671
  ["the static config has a removed option", "traefik", traefik("--providers.docker.swarmmoderefreshseconds=15")],
  // traefik/traefik#7343
  ["the routes no longer parse", "traefik", { "root/app/routes.yaml": "http: { routers: { ping: { domains: a } } }" }],
  // traefik/traefik#5422
  ["an entry point has a field of the last version", "traefik", traefik("--entrypoints.web.redirect=https")],
  ["the public entry point listens on loopback", "traefik", traefik("--entrypoints.web.address=127.0.0.1:8000")],
  ["the dashboard is switched off", "traefik", traefik("--api.dashboard=false")],
  // minio/minio#9537
  ["the data folder cannot be written", "minio", minio({ data: "/srv" })],
  // minio/minio#15566
  ["the console takes a random port", "minio", minio({ console: ":0" })],
  // minio/minio#8682
  ["the port needs a privilege that the user lacks", "minio", minio({ console: "203.0.113.1:81" })],
  ["the root password is too short", "minio", minio({ password: "admin" })],
  ["the data moves to another folder", "minio", minio({ data: "/config/buckets" })],
  // kartoza/docker-postgis#215
  [
    "version 17 starts empty beside the data of 16",
    "postgres",
    upgraded("postgres", postgres({ data: "/config/data17" })),
  ],
  ["version 17 meets the data of 16", "postgres", upgraded("postgres")],
  // docker-library/postgres#867
  ["initdb runs at every start", "postgres", postgres({ first: "initdb -N /config/data" })],
  // Wei-Shaw/sub2api#583
  ["the data is written outside the volume", "postgres", postgres({ data: "/tmp/data" })],
  ["the server listens only on loopback", "postgres", postgres({ listen: "127.0.0.1" })],
  ["a library is missing", "postgres", "rm /opt/app/lib/libxml2*"],
]);

const MIGRATION = `if [ ! -s /config/data17/PG_VERSION ]; then
  initdb -N /config/data17
  cd /tmp
  [ ! -d /config/data ] || pg_upgrade -N -b /opt/old/bin -B /opt/app/bin -d /config/data -D /config/data17
fi`;

export const RELEASE_HARMLESS = BASES.flatMap((base) => [
  ["the next release", `traefik on ${base}`, upgraded("traefik")],
  ["the next release", `minio on ${base}`, upgraded("minio")],
  [
    "version 17 migrates the data of 16",
    `postgres on ${base}`,
    upgraded(
      "postgres",
      postgres({ data: "/config/data17", first: MIGRATION }),
      "COPY --from=localhost/lab-postgresql-16 /opt/app /opt/old",
    ),
  ],
]);
