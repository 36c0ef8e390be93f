// The app is held to its compose file and to its published image.

import { allFinished } from "../../src/core/concurrency.ts";
import { GHCR, labTest, SERVE_POLITELY, webApp } from "../support/lab.ts";

const env = { ...GHCR, DBUILD_COMMIT_MESSAGE: "[skip sbom]" };
const starting = (first) => ({ "start/serve/start.sh": `${first}\n${SERVE_POLITELY}` });

function documented(service, { first = "", steps = "", restart } = {}) {
  const project = webApp({ cit: { port: 8080, restart } }, { env }).write({
    ...starting(first),
    "compose.yaml": { services: { app: service } },
  });
  return project.write({ Containerfile: `${project.read("Containerfile")}${steps}\n` });
}

// These tests mostly wait, so their cases run side by side.
labTest("a test runs the app as its compose file says", async () => {
  const app = {
    restart: true,
    first: "set -e; echo data >/config/app.db; touch /state/started",
    steps: "RUN umask 022; mkdir -p /config; mkdir -m 777 /state\nVOLUME /config",
  };
  const good = {
    user: "1234",
    read_only: true,
    cap_drop: ["ALL"],
    tmpfs: "/state",
    ports: ["80:8080"],
    volumes: ["./c:/config"],
  };
  const bad = { read_only: true, ports: ["8080:5232"], volumes: ["./c:/data"] };
  await allFinished([
    documented(good, app).ok("ci-run --no-push --fail-on-warning", /restart, documented/),
    documented(bad, app).ok(
      "ci-run --no-push",
      /\[warn\].* does not come up with the read_only of compose.yaml: exited .*Read-only file system/,
      /\[warn\].* neither exposes port 5232 .* publishes 8080:5232/,
      /\[warn\].* writes its data to \/config, such as \/config\/app.db, and compose.yaml does not mount/,
    ),
  ]);
});

labTest("a health check that cannot pass warns, and one without its program fails", async () => {
  const checked = (test) => documented({ healthcheck: { test } });
  const run = "ci-run --no-push --wait 4";
  await checked("curl -f localhost:8080 || exit 1").fails(
    run,
    /cannot pass the healthcheck of compose.yaml: .*curl: not found/,
  );
  await checked(["CMD", "wget", "-qO-", "localhost:8080/gone"]).ok(run, /cannot pass the healthcheck .*404/);
  await checked(["CMD", "wget", "-qO-", "localhost:8080"]).ok(`${run} --fail-on-warning`);
  await documented({}, { steps: 'HEALTHCHECK --interval=9s CMD ["curl", "localhost"]' }).fails(
    run,
    /cannot pass the image's HEALTHCHECK/,
  );
  await documented({ healthcheck: "yes", read_only: "${RO}" }).ok(`${run} --fail-on-warning`);
});

labTest(
  "an upgrade warns of a new error in the log, and fails for a file that the app can no longer read",
  async () => {
    const usual =
      'echo "$(date) ERROR no plugins"; [ ! -e /data/seen ] || echo ERROR not the first start; touch /data/seen';
    const recipe = (mask) =>
      `FROM localhost/lab-base\nCOPY root start/serve /\nRUN umask 022; mkdir -m 777 /data; umask ${mask}; echo a >/app/theme.css
RUN echo new >/app/key-${mask}\nVOLUME /data\nUSER 1234\nCMD . /start.sh\n`;
    const project = webApp({ cit: { port: 8080, upgrade: true } }, { env }).write({
      ...starting(usual),
      Containerfile: recipe("022"),
    });
    await project.ok("--push --force");
    await project.ok("test --fail-on-warning");
    await project.write({ ...starting(`${usual}; cat /app/theme.css`), Containerfile: recipe("077") }).fails(
      "ci-run",
      /upgrade gate: .* the app's user can no longer read \/app\/theme.css/,
      /\[warn\].* its log has a new error: "cat: can't open '.app.theme.css': Permission denied"/,
    );
  },
);

labTest("a health check without its program is an old flaw only if the published release had that check", async () => {
  const project = documented({});
  await project.ok("build --push --force");
  project.write({ "compose.yaml": { services: { app: { healthcheck: { test: "curl -f localhost" } } } } });
  await project.fails("ci-run", /cannot pass the healthcheck of compose.yaml/);
  await project.ok("push --force");
  await project.write({ "root/app/version": "2" }).ok("ci-run", /curl: not found; the published image has this too/);
});
