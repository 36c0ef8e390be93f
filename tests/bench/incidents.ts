// Small forms of the faults that real image repos have published, and the good images that look like them.

import { pkgDatabase } from "../support/packages.ts";
import { compose, initScript, script, service, usual, usualService } from "./edits.ts";

const SERVE = "exec httpd -f -p 8080 -h /www";
const main = (first = "") =>
  script("/app/main", `set -e\n: >/var/run/app/socket\ndate >>/config/state\n${first}\n${SERVE}`);
const handOver = (name, folder) => initScript(name, `mkdir -p ${folder}\nchown bsd:bsd ${folder}`);
const version = (number) => ({ "root/app/version": `${number}\n` });

const small = (more = {}) =>
  usual({
    image: "usermod",
    steps: "EXPOSE 8080",
    cit: { port: 8080, health: "/" },
    ...more,
    files: {
      ...main(),
      ...service("app", "exec s6-setuidgid bsd sh /app/main"),
      ...handOver("20-app", "/var/run/app"),
      ...more.files,
    },
  });

const STACK = `services:
  app:
    image: localhost/{project}:build
    environment: [PUID=1000, PGID=1000]
    ports: ["8080:8080"]
    volumes: [config:/config]
volumes:
  config:
`;

export const APPS = {
  small: small(),
  "small stack": small({
    cit: { port: 8080, health: "/", compose: true },
    files: { ".daemonless/compose.yaml": STACK },
  }),
  "small 8.6": small({ tag: "8.6-pkg-latest", files: version("8.6.5") }),
  "small 15.1": small({ tag: "15.1", files: version("15.1.3") }),
};

const EARLY_SOCKET = { ...handOver("01-app", "/var/run/app"), steps: "RUN rm /etc/cont-init.d/20-app" };
const underUmask = (folder) => `umask 022 && mkdir -p $(dirname ${folder}) && umask 077 && mkdir ${folder}`;
const ADD_PROGRAM = "RUN cp /app/main /usr/local/bin/convert";

/** These can be wrong from the first release on. */
const FROM_THE_START = [
  ["the app's code is 600 and belongs to uid 1000", "small", "chown 1000 /app/main && chmod 600 /app/main"],
  [
    "/build/geodata is made under umask 077",
    "small",
    "umask 077 && mkdir -p /build/geodata && echo Oslo >/build/geodata/cities.txt",
  ],
  [
    "/usr/lib/postgresql is made under umask 077",
    "small",
    `${
      underUmask("/usr/lib/postgresql")
    } && umask 022 && mkdir -p /usr/lib/postgresql/17/bin && ln -s /usr/bin/s6-log /usr/lib/postgresql/17/bin/pg_dump`,
  ],
  ["the socket's folder is handed over before 10-usermod", "small", EARLY_SOCKET],
  ["the socket's folder is handed over before 10-usermod", "small stack", EARLY_SOCKET],
  ["the upload folder is handed over before 10-usermod", "small", handOver("01-app", "/data/upload")],
  ["the app runs as root, and only the base sets PUID", "small", {
    ...service("app", "exec sh /app/main"),
    ...compose({ ...usualService(8080), environment: [] }),
  }],
  ["a start script calls a missing function", "small", initScript("30-set-up", "create_folders /config\necho done")],
  ["the version leaves the tag's series", "small 8.6", version("8.8.1")],
  ["the template is fixed, and generate forgotten", "small", {
    before: { steps: ADD_PROGRAM },
    template: ADD_PROGRAM,
    refusal: /Containerfile\.j2/,
  }],
];

export const BREAKAGES = FROM_THE_START.flatMap(([name, app, change]) => [
  [name, app, change],
  [`${name} (first release)`, app, change, { isFirst: true }],
]);

/** The published image has this too. */
const always = (change) => ({ ...change, before: change });
const DATABASE = "{ printf 'SQLite format 3\\0'; head -c 8176 /dev/urandom; }";

export const HARMLESS = [
  ["nothing changes", "small stack", "true"],
  ["/app is closed, and holds only the version", "small", {
    ...service("app", "exec s6-setuidgid bsd /usr/local/bin/app"),
    steps: "RUN mv /app/main /usr/local/bin/app && chmod 700 /app",
  }, { isFirst: true }],
  ["a key, root's cache, a package's closed folder and a script for root", "small", {
    ...initScript("30-set-up", "/usr/local/sbin/set-up"),
    ...script("/usr/local/sbin/set-up", "echo ready"),
    "root/var/db/pkg/local.sqlite": pkgDatabase({ sudo: "1.9" }, { sudo: ["/var/db/sudo/"] }),
    steps: "RUN umask 022 && mkdir -p /etc/ssl /var/db && umask 077 && " +
      "mkdir -p /etc/ssl/private /root/.cache/pip /var/db/sudo && echo key >/etc/ssl/private/host.key && " +
      "echo wheel >/root/.cache/pip/index && echo 1 >/var/db/sudo/lectured && chmod 700 /usr/local/sbin/set-up",
  }],
  ["the build gives bsd the files that the app only reads", "small", "chown -R bsd:bsd /app"],
  ["a start script hands a closed /app over", "small", {
    ...initScript("30-app", "chown -R bsd:bsd /app"),
    steps: "RUN chmod -R go= /app",
  }],
  ["one link dangles until the first start, and one for good", "small", {
    steps: "RUN ln -s /config/state /app/state && ln -s ../share/doc/gone /usr/local/README",
  }],
  ["npm's prebuilt modules for other systems", "small", {
    steps: "RUN umask 022 && mkdir -p /app/node_modules/pty/prebuilds/linux-x64-musl && " +
      "sed 's/libc\\.so\\.6/libc.musl/' /usr/bin/s6-log >/app/node_modules/pty/prebuilds/linux-x64-musl/pty.node",
  }],
  ["the log says that a config file is not found", "small", main("echo 'config file not found, using defaults'")],
  ["the tag names FreeBSD's release", "small 15.1", { ...version("2.5.0"), before: version("2.4.1") }],
  ["the version comes back to its series", "small 8.6", { ...version("8.6.6"), before: version("8.8.1") }],
  ["many ports are exposed, and one listens", "small", { steps: "EXPOSE 53 53/udp 80 443 853" }],
  [
    "each start makes a key and a cache anew",
    "small",
    always(main(`rm -rf /config/cache /config/session.key
mkdir /config/cache
head -c 64 /dev/urandom >/config/session.key
head -c 9000 /dev/urandom >$(mktemp /config/cache/XXXXXX)`)),
  ],
  ["a migration converts the database and deletes the old file", "small", {
    before: main(`[ -e /config/app.db ] || ${DATABASE} >/config/app.db`),
    ...main(`[ -e /config/library.sqlite ] || ${DATABASE} >/config/library.sqlite\nrm -f /config/app.db`),
    ...version("2.0"),
  }],
  ["a throw-away index lies outside the volume", "small", main(`${DATABASE} >/tmp/index.db`)],
];
