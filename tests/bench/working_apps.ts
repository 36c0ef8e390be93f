// Two apps that can start and still not work: Gitea, with a login and stored records, and dnsmasq, which serves UDP.
// They are tested with only their port and health path, and with the seed and the checks of the guide.

import { dnsmasq, LOGIN_CIT, UDP_CIT } from "../support/guide_examples.ts";
import { compose, usualService } from "./edits.ts";

const settings = (more = "") => ({
  "root/app/app.ini": `RUN_USER = bsd\nWORK_PATH = /config\n[server]\nOFFLINE_MODE = true\nDISABLE_SSH = true
[database]\nDB_TYPE = sqlite3\nPATH = /config/data/gitea.db\n[security]\nINSTALL_LOCK = true
[cron.update_checker]\nENABLED = false\n${more}\n`,
});
const starting = (first = "") => ({
  "root/app/run": `#!/bin/sh\numask 022\n${first}\ncp /app/app.ini /config/app.ini\nexec /app/gitea web\n`,
});
const GITEA_SERVICE = usualService(3000);
const DNS_SERVICE = { ports: ["53:53", "53:53/udp"] };

const CHECKED = {
  gitea: {
    image: "git",
    release: "gitea-1.25.4",
    steps: 'EXPOSE 3000\nVOLUME /config\nCMD ["/app/run"]',
    files: {
      "root/app/gitea": '#!/bin/sh\nHOME=/config USER=bsd exec /opt/app/bin/gitea -c /config/app.ini "$@"\n',
      ...settings(),
      ...starting(),
      ...compose(GITEA_SERVICE),
    },
    cit: LOGIN_CIT,
  },
  dnsmasq: { image: "dnsmasq", ...dnsmasq(), files: { ...dnsmasq().files, ...compose(DNS_SERVICE) }, cit: UDP_CIT },
};

export const APPS = Object.fromEntries(
  Object.entries(CHECKED).flatMap(([name, app]) => [
    [name, { ...app, cit: { port: app.cit.port, health: app.cit.health } }],
    [`${name} with checks`, app],
  ]),
);

const withChecks = (rows) => rows.map(([name, app, change]) => [name, `${app} with checks`, change]);

/** What the app does is wrong, so checks can tell. */
const MISBEHAVING = [
  ["each start deletes the database", "gitea", starting("rm -f /config/data/gitea.db*")],
  ["the repositories are kept outside the volume", "gitea", settings("[repository]\nROOT = /tmp/repos")],
  ["the login with a password is off", "gitea", settings("[service]\nENABLE_BASIC_AUTHENTICATION = false")],
  [
    "the login page's template is broken",
    "gitea",
    starting(
      "mkdir -p /config/custom/templates/user/auth; echo '{{template \"gone\" .}}' >/config/custom/templates/user/auth/signin.tmpl",
    ),
  ],
  ["the version file names another release", "gitea", "echo 1.99.0 >/app/version"],
  [
    "it answers only on its loopback",
    "dnsmasq",
    dnsmasq("host-record=nas.lan,192.0.2.7\nlisten-address=127.0.0.1\nbind-interfaces").files,
  ],
  ["it cannot read its hosts file", "dnsmasq", {
    ...dnsmasq("addn-hosts=/etc/lan.hosts").files,
    steps: "RUN echo 192.0.2.7 nas.lan >/etc/lan.hosts",
  }],
];

export const BREAKAGES = [
  ...MISBEHAVING,
  ["compose.yaml mounts /data", "gitea", compose({ ...GITEA_SERVICE, volumes: ["/containers/gitea:/data"] })],
  [
    "the health check calls a missing curl",
    "gitea",
    compose({ ...GITEA_SERVICE, healthcheck: { test: "curl -f localhost:3000" } }),
  ],
  ["compose.yaml publishes only TCP", "dnsmasq", compose({ ports: ["53:53"] })],
  ["compose.yaml drops a capability that it needs", "dnsmasq", compose({ ...DNS_SERVICE, cap_drop: ["ALL"] })],
];

export const CHECKED_BREAKAGES = withChecks(MISBEHAVING);

export const UPDATES = [["1.25.4 to 1.25.5", "gitea", { release: "gitea-1.25.5" }]];

export const HARMLESS = withChecks([
  [
    "each start clears the logs and the queues",
    "gitea",
    starting("rm -rf /config/log /config/data/queues /config/data/tmp"),
  ],
  [
    "compose.yaml gets a health check",
    "gitea",
    compose({ ...GITEA_SERVICE, healthcheck: { test: "wget -qO- localhost:3000/api/healthz" } }),
  ],
  ["compose.yaml makes it read-only", "dnsmasq", compose({ ...DNS_SERVICE, read_only: true })],
]);
