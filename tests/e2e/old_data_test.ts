import assert from "node:assert/strict";
import { GHCR, labTest, SERVE, SERVE_POLITELY } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { sh } from "../support/shell.ts";

const image = ({ runs = "true", steps = "VOLUME /data", serves = SERVE_POLITELY }) => ({
  Containerfile: `FROM localhost/lab-base\nCOPY start.sh /\n${steps}\nCMD . /start.sh\n`,
  "start.sh": `set -e\nmkdir -p /www\n${runs}\n${serves}\n`,
});
const creates = (file) => `mkdir -p $(dirname ${file}); [ -e ${file} ] || head -c 900 /dev/urandom >${file}`;

/** Publishes one image, and writes the source of the next. */
async function upgrade(before, after, { cit, files } = {}) {
  const project = new Project({
    ...image(before),
    [CONFIG]: { cit: { port: 8080, upgrade: true, wait: 5, ...cit } },
    ...files,
  });
  project.env = { ...GHCR };
  await project.ok("build --push --force");
  return project.write(image(after));
}

async function judged(code, [before, after, { flags = "", ...options } = {}], ...patterns) {
  const project = await upgrade(before, after, options);
  await project.exits(code, `test --build --json r.json ${flags}`, ...patterns);
  return project.json("r.json").upgrade;
}

labTest("lost data fails, and a migration passes, among odd files and the user's own mounts", async () => {
  const odd = `[ -e /data/pipe ] || mkfifo /data/pipe; echo 1 >'/data/a\n b'; ${creates("/data/logs/$$")}`;
  const version = "VOLUME /data\nCOPY version /app/";
  const app = (runs) => ({ runs: `${odd}; ${runs}`, steps: version });
  const cit = { restart: true, volumes: ["./mine:/data/mine:ro"] };
  const project = await upgrade(app(creates("/data/app.db")), app(creates("/data/main.db")), {
    cit,
    files: { "mine/a.db": "mine", version: "1" },
  });
  await project.fails(
    "test --build",
    /left the old data in .data.app.db untouched, and started empty in .data.main.db/,
  );
  const next = (runs) => project.write(image(app(runs)));
  const migrates = "[ ! -e /data/app.db ] || { gzip </data/app.db >/data/main.db; rm /data/app.db; }";
  await next(`${migrates}; ${creates("/data/main.db")}`).ok("test --build --fail-on-warning");
  await next(creates("/tmp/app.db")).fails(
    "test --build",
    /app.db has left its volume/,
    /no longer saves .data.app.db/,
  );
  // A name that is not UTF-8 takes the reader through podman, as on a remote builder.
  await next(`echo 1 >/data/$(printf '\\377'); rm -f /data/app.db; ${creates("/data/app.db")}`)
    .fails("test --build", /at a restart deletes data .*: \/data\/app.db/, /it deletes data/);
});

labTest("without a VOLUME the compose file's are used", async () => {
  const pair = [{ runs: creates("/data/v1"), steps: "" }, { runs: "[ ! -e /data/v1 ]", steps: "" }];
  const files = { "compose.yaml": { services: { app: { image: "app", volumes: ["/srv/app:/data"] } } } };
  assert.equal(await judged(1, [...pair, { files }], /on the data of the published/), "fail");
});

labTest("the line that reproduces a failure uses the old data, and [skip upgrade] accepts it", async () => {
  const project = await upgrade({ runs: creates("/data/v1") }, { runs: "[ ! -e /data/v1 ] || exit 7" });
  const { stderr } = await project.fails("test --build");
  const [line] = /podman run --detach.*/.exec(stderr);
  const env = { REGISTRY_AUTH_FILE: project.path("auth.json") };
  await sh(["podman", "login", "-u", GHCR.GITHUB_ACTOR, "--password-stdin", "ghcr.io"], {
    env,
    input: GHCR.GITHUB_TOKEN,
  });
  assert.equal(await sh(`(${line}) >/dev/null || echo $?; podman volume prune -f >/dev/null`, { env }), "7");
  await project.ok("test", /skips the upgrade test: .*\[skip upgrade\]/, {
    env: { DBUILD_COMMIT_MESSAGE: "Go on [skip upgrade]" },
  });
});

labTest("a new variant is tested on the data of the one whose alias it takes", async () => {
  const variant = (tag) => ({
    [CONFIG]: { cit: { port: 8080, upgrade: true }, build: { variants: [{ tag, aliases: ["latest"] }] } },
  });
  const project = await upgrade({ runs: creates("/data/17") }, { runs: "[ ! -e /data/17 ]" }, { files: variant("17") });
  await project.write(variant("18")).fails(
    "test --build",
    /:18 failed the upgrade gate: on the data of the published image \(:latest\)/,
  );
});

labTest("--wait reaches the published image too", async () => {
  const options = { cit: { wait: 1 }, flags: "--wait 60" };
  assert.equal(await judged(0, [{ runs: "sleep 4" }, {}, options]), "pass");
});

labTest("a port or a clean stop that is lost fails, and a lost program or CA store warns", async () => {
  const exposed = "VOLUME /data\nEXPOSE 8080 2525";
  const tools = `${exposed}\nCOPY tools /`;
  await judged(
    1,
    [
      { runs: "httpd -p 2525", steps: tools },
      { serves: SERVE, steps: `${tools}\nRUN rm /etc/ssl/cert.pem /bin/wget` },
      { files: { "tools/etc/ssl/cert.pem": "" } },
    ],
    /port 2525 listened before, and now does not listen/,
    /it stopped cleanly before, and now had to be killed/,
    /\[warn\].* no longer on PATH: wget/,
    /\[warn\].* the CA store has gone/,
  );
  await judged(0, [{ runs: "httpd -p 2525", steps: exposed }, {}, { flags: "--fail-on-warning" }]);
});
