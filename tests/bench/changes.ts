// Debian's nginx, redis and Transmission under s6, with faults that we made up.

import { edit, initScript, packageUpdate, service, usual } from "./edits.ts";

const WEB = "/usr/share/transmission/web";
const nginxConfig = (text) => ({ "root/etc/nginx/conf.d/app.conf": `${text}\n` });
const redisConfig = (text) => ({ "root/etc/redis.conf": `dir /config\nprotected-mode no\nsave 60 1\n${text}\n` });

const SIGN_IN = `<!doctype html><link rel="stylesheet" href="app.css"><header>Notes</header>
<main><h1>Sign in</h1><p>Enter your name and password to see your notes.</p>
<p><label>Name <input></label><p><label>Password <input type="password"></label><p><button>Log in</button>
<p><a href="/about">Version 1.2.3</a> <span id="clock"></span></main><script src="app.js"></script>`;
const STYLE = `body { margin: 0; font: 18px sans-serif } main { margin: 40px 300px }
header { background: #00a000; color: #fff; padding: 30px }`;

const SEEDED = service("seed", "until redis-cli -n 9 set old data | grep OK; do sleep 0.1; done; exec s6-svc -O .");

export const APPS = {
  nginx: usual({ image: "nginx", cit: { port: 8080, health: "/" } }),
  notes: usual({
    image: "nginx",
    cit: { port: 8080, health: "/", mode: "screenshot" },
    files: {
      "root/www/index.html": SIGN_IN,
      "root/www/app.css": STYLE,
      "root/www/app.js": "clock.textContent = new Date().toISOString()",
    },
  }),
  transmission: usual({ image: "transmission", cit: { port: 9091, health: "/", mode: "screenshot" } }),
  redis: usual({ image: "redis", cit: { port: 6379 } }),
  "redis in shell mode": usual({ image: "redis", cit: { port: 6379, mode: "shell" } }),
};

export const BREAKAGES = [
  ["the run script is not executable", "redis in shell mode", "chmod a-x /etc/services.d/redis/run"],
  [
    "the app dies after its script's sleep",
    "redis in shell mode",
    service("redis", "sleep 2; exec redis-server --nope"),
  ],
  ["the app puts itself in the background", "redis", redisConfig("daemonize yes")],
  ["an init script fails", "redis", initScript("50-app", "exit 1")],
  ["an init script hangs", "redis in shell mode", initScript("50-app", "sleep 986")],
  ["a worker crashes beside a healthy server", "nginx", service("worker", "sleep 1; kill -SEGV $$")],
  ["the server stops for good after two seconds", "nginx", service("nginx", "s6-svc -O .; timeout 2 nginx; exit 0")],
  [
    "a redirect leads to an error",
    "nginx",
    nginxConfig("location = / { return 302 /in; } location /in { return 500; }"),
  ],
  ["the new version cannot read the old data", "redis", { ...redisConfig("databases 4"), before: SEEDED }],
  ["a script throws at load", "transmission", edit(`${WEB}/javascript/main.js`, "1i startTelemetry();")],
  ["the icons are missing", "transmission", `rm ${WEB}/style/transmission/images/toolbar-*`],
  ["the page calls an API that has moved", "transmission", edit(`${WEB}/javascript/remote.js`, "s,\\.\\./rpc,../api,")],
  ["the form has lost its button", "notes", edit("/www/index.html", "s,<button>Log in</button>,,")],
  [
    "a red error banner appears",
    "notes",
    edit("/www/index.html", 's,</main>,<p style="background:#f8d7da;padding:16px">No database</p>&,'),
  ],
  ["the stylesheet has the wrong media type", "notes", nginxConfig("location /app.css { types {} }")],
];

export const HARMLESS = [
  ["the favicon is gone", "transmission", `rm ${WEB}/images/favicon.*`],
  [
    "a script has a new name",
    "transmission",
    `mv ${WEB}/javascript/main.js ${WEB}/javascript/main.4f2a.js && ${
      edit(`${WEB}/index.html`, "s/main.js/main.4f2a.js/")
    }`,
  ],
  [
    "a script logs an error that it has handled",
    "transmission",
    edit(`${WEB}/javascript/main.js`, "1i console.error(1);"),
  ],
  [
    "a sentence is reworded",
    "notes",
    edit("/www/index.html", "s/Enter your[^<]*/Please log in. Your notes are waiting./"),
  ],
  ["the page has moved down", "notes", edit("/www/app.css", "s/margin: 0/margin: 37px 0/"), { isPageChanged: true }],
  ["a picture never finishes loading", "notes", {
    "root/www/index.html": `${SIGN_IN}<img src="slow" width="1" height="1">`,
    "root/www/slow": "x".repeat(100_000),
    ...nginxConfig("location /slow { limit_rate 500; }"),
  }],
  ["a service switches itself off", "nginx", service("optional", "s6-svc -d .; sleep 986")],
  [
    "the start page redirects to a login",
    "nginx",
    nginxConfig("location = / { return 302 /in; } location /in { return 401; }"),
  ],
  ["the new version reads the old data", "redis", { ...redisConfig("databases 32"), before: SEEDED }],
];

export const SLOW = [
  [
    "a service fails once and then stays up",
    "nginx",
    service("worker", "[ -e /tmp/1 ] && exec sleep 986; touch /tmp/1; exit 1"),
  ],
  ["the init takes five seconds", "redis in shell mode", initScript("50-app", "sleep 5")],
  ["the app starts late", "redis", service("redis", "sleep 4; exec s6-setuidgid bsd redis-server /etc/redis.conf")],
];

export const UPDATES = [
  ["Debian's update", "nginx", packageUpdate("nginx")],
  ["Debian's update", "redis", packageUpdate("redis")],
];
