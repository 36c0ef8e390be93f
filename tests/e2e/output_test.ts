import assert from "node:assert/strict";
import { labTest, leftovers, podman, scripted, SERVE, variants, webApp } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { DBUILD, eventually, sh, start } from "../support/shell.ts";

const onTerminal = async (project, args) =>
  (await start(["script", "-qec", `${DBUILD} ${args}`, "/dev/null"], {
    cwd: project.dir,
    env: { ...project.env, TERM: "xterm", NO_COLOR: "1" },
  }).done).stdout;

labTest("in tmux the live row shows the deadline and the last log line, and fills no scrollback", async () => {
  const project = await scripted("while :; do echo waiting for the database; sleep 0.2; done", {
    port: 8080,
    wait: 600,
  });
  const tmux = (...args) => sh(["tmux", "-u", ...args], { cwd: project.dir });
  const screen = () => tmux("capture-pane", "-p", "-S", "-");
  await tmux("new-session", "-d", "-x", "100", "-y", "10", `clear; ${DBUILD} test --wait 500; echo over; sleep 986`);
  await eventually(async () => /:latest +\w+ +[2-9]\.\d s of 500 s +waiting for the database/.test(await screen()));
  assert.equal((await screen()).match(/:latest/g).length, 1);
  await tmux("send-keys", "C-c");
  await eventually(async () => (await leftovers()).length === 0);
  await start(["tmux", "kill-server"]).done;
});

labTest(
  "on a terminal a build shows its output only on failure or with -v, and never our unused argument",
  async () => {
    const project = new Project({
      Containerfile: "FROM localhost/lab-base\nARG END=true\nRUN echo $((6*7))nd; sleep 0.5; $END\n",
    });
    assert.doesNotMatch(await onTerminal(project, "build"), /42nd[\r\n]/);
    assert.match(await onTerminal(project, "build --no-cache"), /step 3\/3/);
    assert.match(await onTerminal(project, "build --no-cache -v"), /^42nd/m);
    const short = await onTerminal(project, "build --build-arg END=false");
    assert.match(short, /\[error\][^]*STEP 1\/3[^]*42nd/);
    assert.equal(short.match(/42nd/g).length, 1);
    const long = new Project({ Containerfile: "FROM localhost/lab-base\nRUN seq 100; false\n" });
    assert.match(await onTerminal(long, "build"), /STEP 1\/2[^]*\n1\r\n2\r\n[^]*\[error\]/);
    const { stderr } = await project.ok("build --no-cache --build-arg TYPO=1", /^42nd/m, /not consumed: \[TYPO\]/);
    assert.doesNotMatch(stderr, /FREEBSD_ARCH/);
    await project.exits(2, "build --build-arg END", /NAME=VALUE/);
  },
);

labTest(
  "a failure collapses repeats and prints a line that reproduces it; --keep leaves the container for prune",
  async () => {
    const script = 'for n in 1 2 3 4 5; do echo "12:00:0$n retry $NOTE"; echo no; done; exec sleep 986';
    const project = await scripted(script, {
      port: 8080,
      wait: 600,
      env: { NOTE: "it's $x", DB_PASSWORD: "hunter22" },
      volumes: ["data:/data"],
    });
    const { stderr } = await project.fails(
      "test --wait 1 --keep --variant :latest",
      /retry it's \$x\n +no\n +\(these 2 lines came 5 times\)/,
    );
    assert.doesNotMatch(stderr, /hunter22/);
    await project.fails("test --wait 1");
    assert.equal(await sh(`echo 'echo inside' | ${/podman exec .*/.exec(stderr)[0].replace("-it", "-i")}`), "inside");
    const again = /podman run --rm .*/.exec(stderr)[0].replace("--rm", "--rm -d --name again");
    assert.equal(
      await sh(`DB_PASSWORD=own ${again} >/dev/null; podman exec again sh -c 'echo "$NOTE $DB_PASSWORD"'`),
      "it's $x own",
    );
    await podman("rm", "-fv", "-t0", "again");
    await (await scripted(SERVE, { port: 8080 })).ok("test --keep");
    const services = { a: { image: "localhost/lab-base", command: ["sh", "-c", "exit 3"], restart: "no" } };
    await new Project({ [CONFIG]: { cit: { compose: true } }, ".daemonless/compose.yaml": { services } }).fails(
      "test --keep",
      /podman logs dbuild-/,
    );
    assert.match((await project.ok("prune -y")).stdout, /container dbuild-[^]*volume dbuild-/);
  },
);

labTest("ci-run ends with its table, --quiet says nothing, and no report of a pass outlives a failure", async () => {
  const project = webApp({ build: variants("latest", "pkg") });
  project.env.DBUILD_COMMIT_MESSAGE = "[skip sbom]";
  await project.ok("build --variant pkg");
  assert.match((await project.ok("push -n")).stdout, /:<version>\n[^]*:1.2.3-pkg\n/);
  await project.ok(
    "ci-run",
    /\nVariant +Version +Size +Gates +Tags +Time\n:latest +v1.2.3 +[\d.]+ MB +shell, .*health, running +latest, 1.2.3 +[\d.]+ s\n:pkg .*\n$/,
  );
  assert.equal((await project.ok("ci-run --quiet")).stderr, "");
  assert.match(project.read("cit-results/index.html"), /2 of 2 passed[^]*The health path answers/);
  await project.write({ Containerfile: "FROM localhost/lab-base\nRUN echo $((6*7))nd; false\n" }).fails(
    "ci-run -q",
    /^ +42nd/m,
  );
  assert.doesNotMatch(project.read("cit-results/index.html"), /passed/);
  await project.write({ [CONFIG]: "cit: 1" }).fails("test");
  assert.ok(!project.has("cit-results/index.html"));
});

labTest("JUnit shows a variant that did not build as an error", async () => {
  const project = webApp();
  await project.write({ Containerfile: "FROM localhost/lab-base\nRUN false\n" }).fails("ci-run --junit junit.xml");
  assert.match(project.read("junit.xml"), /errors="1"[^]*<error message=":latest cannot build/);
});
