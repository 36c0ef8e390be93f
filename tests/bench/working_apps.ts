// Two apps that can start and still not work: Gitea, with a login and stored records, and dnsmasq, which serves UDP.
// Each is tested twice: with only its port and health path, and with the seed and the checks of the guide.

import { dnsmasq, LOGIN_CIT, UDP_CIT } from "../support/guide_examples.ts";

const settings = (more = "") => ({
  "root/app/app.ini": `RUN_USER = bsd\nWORK_PATH = /config\n[server]\nOFFLINE_MODE = true\nDISABLE_SSH = true
[database]\nDB_TYPE = sqlite3\nPATH = /config/data/gitea.db\n[security]\nINSTALL_LOCK = true
[cron.update_checker]\nENABLED = false\n${more}\n`,
});
const starting = (first = "") => ({
  "root/app/run": `#!/bin/sh\numask 022\n${first}\ncp /app/app.ini /config/app.ini\nexec /app/gitea web\n`,
});
const install = (version) =>
  `COPY --from=localhost/lab-gitea-${version} / /\nRUN umask 022; /opt/app/bin/gitea --version | cut -d' ' -f3 >/app/version`;
const compose = (service) => ({ "compose.yaml": { services: { app: service } } });
const GITEA_SERVICE = { ports: ["3000:3000"], volumes: ["/containers/gitea:/config"] };
const DNS_SERVICE = { ports: ["53:53", "53:53/udp"] };

const APPS = {
  gitea: {
    image: "git",
    needs: ["gitea-1.25.4", "gitea-1.25.5"],
    steps: `${install("1.25.4")}\nEXPOSE 3000\nVOLUME /config\nCMD ["/app/run"]`,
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

const WAYS = {
  "without checks": ({ port, health }) => ({ port, health }),
  "with checks": (cit) => cit,
};

/** The good images, in the form of `APPS` in changes.ts. */
export const WORKING_APPS = Object.fromEntries(
  Object.entries(WAYS).flatMap(([way, citOf]) =>
    Object.entries(APPS).map(([name, app]) => [`${name} ${way}`, {
      ...app,
      cit: citOf(app.cit),
      published: {},
      flags: "--thorough",
      group: way,
    }])
  ),
);

const eachWay = (changes) =>
  Object.keys(WAYS).flatMap((way) => changes.map(([name, app, change]) => [name, `${app} ${way}`, change]));

export const WORKING_BREAKAGES = eachWay([
  ["each start deletes the database", "gitea", starting("rm -f /config/data/gitea.db*")],
  ["each start empties the volume", "gitea", starting("rm -rf /config/*")],
  ["the repositories move to a new folder", "gitea", settings("[repository]\nROOT = /config/repos")],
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
  ["compose.yaml mounts /data", "gitea", compose({ ...GITEA_SERVICE, volumes: ["/containers/gitea:/data"] })],
  ["compose.yaml publishes port 8080", "gitea", compose({ ...GITEA_SERVICE, ports: ["3000:8080"] })],
  [
    "the health check calls a missing curl",
    "gitea",
    compose({ ...GITEA_SERVICE, healthcheck: { test: "curl -f localhost:3000" } }),
  ],
  [
    "it answers only on its loopback",
    "dnsmasq",
    dnsmasq("host-record=nas.lan,192.0.2.7\nlisten-address=127.0.0.1\nbind-interfaces").files,
  ],
  ["it ignores queries from outside", "dnsmasq", dnsmasq("host-record=nas.lan,192.0.2.7\ninterface=lo").files],
  ["DNS is switched off", "dnsmasq", dnsmasq("port=0").files],
  ["its records are gone", "dnsmasq", dnsmasq("").files],
  ["it cannot read its hosts file", "dnsmasq", {
    ...dnsmasq("addn-hosts=/etc/lan.hosts").files,
    steps: "RUN echo 192.0.2.7 nas.lan >/etc/lan.hosts",
  }],
  ["compose.yaml publishes only TCP", "dnsmasq", compose({ ports: ["53:53"] })],
  ["compose.yaml drops a capability that it needs", "dnsmasq", compose({ ...DNS_SERVICE, cap_drop: ["ALL"] })],
]);

export const WORKING_HARMLESS = eachWay([
  ["the next release", "gitea", { steps: `RUN rm -r /opt/app\n${install("1.25.5")}` }],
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
  ["it gets another record", "dnsmasq", dnsmasq("host-record=nas.lan,192.0.2.7\nhost-record=tv.lan,192.0.2.8").files],
  ["compose.yaml makes it read-only", "dnsmasq", compose({ ...DNS_SERVICE, read_only: true })],
]);
