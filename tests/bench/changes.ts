import { RELEASE_APPS, RELEASE_BREAKAGES, RELEASE_HARMLESS } from "./releases.ts";
import { WORKING_APPS, WORKING_BREAKAGES, WORKING_HARMLESS } from "./working_apps.ts";

const WEB = "/usr/share/transmission/web";
const service = (name, script) => ({ [`root/etc/services.d/${name}/run`]: `#!/bin/sh\nexec 2>&1\n${script}\n` });
const initScript = (script) => ({ "root/etc/cont-init.d/50-app": `#!/bin/sh\n${script}\n` });
const nginxConfig = (text) => ({ "root/etc/nginx/conf.d/app.conf": `${text}\n` });
const redisConfig = (text) => ({ "root/etc/redis.conf": `dir /config\nprotected-mode no\nsave 60 1\n${text}\n` });
const edit = (file, expression) => `cp ${file} /tmp/was && sed -i '${expression}' ${file} && ! cmp -s ${file} /tmp/was`;

const SIGN_IN = `<!doctype html><link rel="stylesheet" href="app.css"><header>Notes</header>
<main><h1>Sign in</h1><p>Enter your name and password to see your notes.</p>
<p><label>Name <input></label><p><label>Password <input type="password"></label><p><button>Log in</button>
<p><a href="/about">Version 1.2.3</a> <span id="clock"></span></main><script src="app.js"></script>`;
const STYLE = `body { margin: 0; font: 18px sans-serif } main { margin: 40px 300px }
header { background: #00a000; color: #fff; padding: 30px }`;

/** The good images. `published` ones are pushed first, so that a change is an upgrade. */
export const APPS = {
  nginx: { image: "nginx", cit: { settle: 6 } },
  notes: {
    image: "nginx",
    cit: { mode: "screenshot" },
    files: {
      "root/www/index.html": SIGN_IN,
      "root/www/app.css": STYLE,
      "root/www/app.js": "clock.textContent = new Date().toISOString()",
    },
  },
  transmission: { image: "transmission", cit: { mode: "screenshot" } },
  redis: { image: "redis" },
  "redis in shell mode": { image: "redis", cit: { mode: "shell" } },
  "redis with data": {
    image: "redis",
    cit: { upgrade: true },
    published: service("seed", "until redis-cli -n 9 set old data | grep OK; do sleep 0.1; done; exec s6-svc -O ."),
  },
  ...RELEASE_APPS,
  ...WORKING_APPS,
};

/** Each change is a name, an app, and either files to add, with `steps` for the Containerfile, or a command to run in the build. */
export const BREAKAGES = [
  ["a library is missing", "nginx", "rm /lib/*/libpcre2*"],
  ["the run script is not executable", "redis in shell mode", "chmod a-x /etc/services.d/redis/run"],
  ["the run script has Windows line endings", "redis in shell mode", "sed -i 's/$/\\r/' /etc/services.d/redis/run"],
  ["the program has moved", "redis in shell mode", "mv /usr/bin/redis-server /usr/bin/valkey-server"],
  [
    "the app dies after its script's sleep",
    "redis in shell mode",
    service("redis", "sleep 2; exec redis-server --nope"),
  ],
  ["the service's user is missing", "redis in shell mode", edit("/etc/services.d/redis/run", "s/ bsd / redis /")],
  ["the app puts itself in the background", "redis", redisConfig("daemonize yes")],
  ["the config has a removed option", "redis", redisConfig("vm-enabled yes")],
  ["the app listens on another port", "redis", redisConfig("port 6380")],
  ["the app listens only on loopback", "redis", redisConfig("bind 127.0.0.1")],
  ["an init script fails", "redis", initScript("exit 1")],
  ["an init script hangs", "redis in shell mode", initScript("sleep 986")],
  ["a worker crashes beside a healthy server", "nginx", service("worker", "sleep 1; kill -SEGV $$")],
  ["a migration fails and stays down", "nginx", service("migrate", "s6-svc -O .; exit 2")],
  ["the server dies after two seconds", "nginx", service("nginx", "exec timeout 2 nginx")],
  ["the server stops for good after two seconds", "nginx", service("nginx", "s6-svc -O .; timeout 2 nginx; exit 0")],
  ["the upstream is down", "nginx", nginxConfig("location / { proxy_pass http://127.0.0.1:9; }")],
  [
    "a redirect leads to an error",
    "nginx",
    nginxConfig("location = / { return 302 /in; } location /in { return 500; }"),
  ],
  ["redirects go round in a circle", "nginx", nginxConfig("location / { return 302 /again; }")],
  ["the new version cannot read the old data", "redis with data", redisConfig("databases 4")],
  ["the main script is missing", "transmission", `rm ${WEB}/javascript/main.js`],
  ["a script throws at load", "transmission", edit(`${WEB}/javascript/main.js`, "1i startTelemetry();")],
  ["a script is cut off", "transmission", `truncate -s 9000 ${WEB}/javascript/inspector.js`],
  ["the icons are missing", "transmission", `rm ${WEB}/style/transmission/images/toolbar-*`],
  ["the stylesheet is missing", "transmission", `rm ${WEB}/style/transmission/common.css`],
  ["the web interface is not installed", "transmission", `rm -r ${WEB}`],
  ["the page calls an API that has moved", "transmission", edit(`${WEB}/javascript/remote.js`, "s,\\.\\./rpc,../api,")],
  ["the search field is gone", "transmission", edit(`${WEB}/index.html`, "/torrent_search/s/<input/<input hidden/")],
  ["the form has lost its button", "notes", edit("/www/index.html", "s,<button>Log in</button>,,")],
  [
    "a red error banner appears",
    "notes",
    edit("/www/index.html", 's,</main>,<p style="background:#f8d7da;padding:16px">No database</p>&,'),
  ],
  ["the green page turns an equally bright red", "notes", edit("/www/app.css", "s/#00a000/#ff5454/")],
  ["the stylesheet has the wrong media type", "notes", nginxConfig("location /app.css { types {} }")],
  ["the server's welcome page replaces the app", "notes", { "root/www/index.html": "<h1>Welcome to nginx!</h1>" }],
  ...RELEASE_BREAKAGES,
  ...WORKING_BREAKAGES,
];

/** Changes that must pass. */
export const HARMLESS = [
  ["nothing changes", "transmission", "true"],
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
    "the toolbar is a little higher",
    "transmission",
    `echo 'div#toolbar { padding-top: 9px }' >>${WEB}/style/transmission/common.css`,
  ],
  ["the version number is new", "notes", edit("/www/index.html", "s/1.2.3/1.10.0/")],
  [
    "a sentence is reworded",
    "notes",
    edit("/www/index.html", "s/Enter your[^<]*/Please log in. Your notes are waiting./"),
  ],
  ["the page has moved down", "notes", edit("/www/app.css", "s/margin: 0/margin: 37px 0/")],
  ["the form has a new link", "notes", edit("/www/index.html", 's,</button>,& <a href="/reset">Help</a>,')],
  ["a picture never finishes loading", "notes", {
    "root/www/index.html": `${SIGN_IN}<img src="slow" width="1" height="1">`,
    "root/www/slow": "x".repeat(100_000),
    ...nginxConfig("location /slow { limit_rate 500; }"),
  }],
  ["a one-shot runs", "nginx", service("migrate", "s6-svc -O .; echo migrated")],
  ["a service switches itself off", "nginx", service("optional", "s6-svc -d .; sleep 986")],
  [
    "a service fails once and then stays up",
    "nginx",
    service("worker", "[ -e /tmp/1 ] && exec sleep 986; touch /tmp/1; exit 1"),
  ],
  [
    "the start page redirects to a login",
    "nginx",
    nginxConfig("location = / { return 302 /in; } location /in { return 401; }"),
  ],
  ["the start page redirects to another host", "nginx", nginxConfig("location / { return 302 https://sso.invalid/; }")],
  ["the init takes five seconds", "redis in shell mode", initScript("sleep 5")],
  ["the app starts late", "redis", service("redis", "sleep 4; exec s6-setuidgid bsd redis-server /etc/redis.conf")],
  ["the app logs the word error", "redis in shell mode", initScript("echo 'ERROR: no optional plugins found' >&2")],
  ["the new version reads the old data", "redis with data", redisConfig("databases 32")],
  ...RELEASE_HARMLESS,
  ...WORKING_HARMLESS,
];
